import { setTimeout as sleep } from "node:timers/promises";
import { diag, type DiagLogFunction, DiagLogLevel } from "@opentelemetry/api";
import { setGlobalErrorHandler } from "@opentelemetry/core";
import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from "@opentelemetry/resources";
import type { Log } from "../../model/environment.js";
import { packageVersion } from "../../model/installation.js";
import type { Family } from "../family.js";
import type { ExportPlan } from "./variables.js";

export interface SdkOptions {
  plan: ExportPlan;
  node: string;
  cluster: string;
  collect: () => Promise<Family[]>;
  log: Log;
}

export interface Sdk {
  close(): Promise<void>;
}

/** A collector that is away must not hold up a node that is stopping, nor fill its log. */
const LAST_EXPORT_MS = 2_000;
const COMPLAINT_INTERVAL_MS = 60_000;

export async function startSdk({ plan, node, cluster, collect, log }: SdkOptions): Promise<Sdk> {
  reportProblemsTo(log);
  const identity = resourceFromAttributes({
    "service.name": "hypercache",
    "service.version": packageVersion(),
    "service.instance.id": node,
    "hypercache.cluster": cluster,
  });
  const resource = defaultResource()
    .merge(identity)
    .merge(detectResources({ detectors: [envDetector] }));

  const providers = [
    plan.traces && (await (await import("./export-traces.js")).exportTraces(plan.traces, resource)),
    plan.metrics &&
      (await (await import("./export-metrics.js")).exportMetrics(plan.metrics, resource, collect)),
  ].filter((provider) => provider !== undefined);
  log.info({ traces: plan.traces ?? "off", metrics: plan.metrics?.protocol ?? "off" }, "exporting over OTLP");
  return {
    async close() {
      const flushed = Promise.allSettled(providers.map((provider) => provider.shutdown()));
      await Promise.race([flushed, sleep(LAST_EXPORT_MS, undefined, { ref: false })]);
    },
  };
}

function reportProblemsTo(log: Log): void {
  let quietUntilMs = 0;
  const complain: DiagLogFunction = (cause) => {
    if (performance.now() < quietUntilMs) return;
    quietUntilMs = performance.now() + COMPLAINT_INTERVAL_MS;
    log.warn({ cause }, "OpenTelemetry reports a problem");
  };
  const ignore = (): void => undefined;
  diag.setLogger(
    { error: complain, warn: complain, info: ignore, debug: ignore, verbose: ignore },
    { logLevel: DiagLogLevel.WARN, suppressOverrideMessage: true },
  );
  setGlobalErrorHandler((error) =>
    complain(typeof error === "string" ? error : error.message || String(error.name)),
  );
}
