import type { Topology as TopologyMessage, WatchResponse } from "../../../gen/hypercache/v1/cache.js";
import type { CacheError } from "../../model/errors.js";
import { MIB } from "../../model/limits.js";
import type { WatchEvent } from "../../model/queries.js";
import { throwIf } from "../../model/validate.js";
import { toEventMessage, toTopologyMessage } from "../codec/messages.js";
import type { GuardedContext } from "../server/service.js";
import { follow } from "../stream-life.js";
import type { Serving } from "./serving.js";

/** Of events that a watcher has not taken. Past it they are dropped for a reset. */
const MAX_BACKLOG_BYTES = MIB;
const EVENT_OVERHEAD_BYTES = 64;

const RESET: WatchEvent = { type: "reset", key: "", version: 0 };

export function watchKeys(
  prefix: string,
  serving: Serving,
  context: GuardedContext,
): AsyncIterable<WatchResponse> {
  const { budget, signal } = context;
  let backlog: WatchEvent[] = [];
  let backlogBytes = 0;
  let failure: CacheError | undefined;
  const take = (): WatchEvent[] => {
    const events = backlog;
    budget.release(backlogBytes);
    backlog = [];
    backlogBytes = 0;
    return events;
  };
  const add = (event: WatchEvent): void => {
    // A UTF-16 unit takes up to three bytes on the wire.
    const bytes = EVENT_OVERHEAD_BYTES + 3 * event.key.length;
    if (backlogBytes + bytes <= MAX_BACKLOG_BYTES && budget.tryTake(bytes)) {
      backlog.push(event);
      backlogBytes += bytes;
    } else {
      take();
      backlog.push(RESET);
    }
  };
  return follow(
    { cancelled: signal, closing: serving.closing },
    (wake) =>
      serving.backend.watch(
        prefix,
        (event) => {
          add(event);
          wake();
        },
        (error) => {
          failure = error;
          wake();
        },
      ),
    () => {
      if (backlog.length > 0) return { events: take().map(toEventMessage), node: serving.node };
      throwIf(failure);
      return undefined;
    },
  );
}

export function watchTopology(
  { backend, closing }: Serving,
  context: GuardedContext,
): AsyncIterable<TopologyMessage> {
  let last = "";
  return follow(
    { cancelled: context.signal, closing },
    (wake) => backend.onChange(wake),
    () => {
      const topology = backend.topology();
      const summary = JSON.stringify({ ...topology, partitions: topology.partitions.length });
      if (summary === last) return undefined;
      last = summary;
      return toTopologyMessage(topology);
    },
  );
}
