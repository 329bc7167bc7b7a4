import type { Backend } from "../backends/backend.js";
import type { ClusterAdmin } from "../backends/cluster-admin.js";
import type { Log } from "../model/environment.js";
import { CacheError } from "../model/errors.js";
import type { Lifecycle } from "./lifecycle.js";

const WAIT_REPORT_MS = 5_000;

/** Rejects if the node stops first. */
export function untilReady(backend: Backend, lifecycle: Lifecycle): Promise<void> {
  if (backend.isReady()) return Promise.resolve();
  return new Promise((resolve, reject) => {
    const unsubscribe = backend.onChange(() => {
      if (!backend.isReady()) return;
      unsubscribe();
      resolve();
    });
    void lifecycle.stopped.then((fatal) => {
      reject(fatal ?? new CacheError("CLOSED", "the node stopped before it was ready"));
    });
  });
}

/** Logs why a join takes long, whenever the reason or the progress has changed. */
export function reportWaiting(admin: ClusterAdmin, log: Log, lifecycle: Lifecycle): void {
  let reported = "";
  const timer = setInterval(() => {
    const { waitingFor, partitionsHeld, partitionsOwned } = admin.progress();
    const partitions = `${partitionsHeld}/${partitionsOwned}`;
    if (waitingFor !== "" && reported !== waitingFor + partitions) {
      log.info({ waitingFor, partitions }, "not ready yet");
    }
    reported = waitingFor + partitions;
  }, WAIT_REPORT_MS).unref();
  lifecycle.onStop(() => clearInterval(timer));
}
