import { CacheServiceDefinition } from "../../../../gen/hypercache/v1/cache.js";
import type { Cancel } from "../../../../src/model/environment.js";
import type { CacheError } from "../../../../src/model/errors.js";
import { WATCH_HEARTBEAT_MS, type WatchEvent } from "../../../../src/model/queries.js";
import { fromEventMessage } from "../../../../src/rpc/codec/messages.js";
import type { Follower } from "./follow-topology.js";
import { isTransient } from "./routing/call.js";
import { Subscription, type SubscriptionParts } from "./subscription.js";

/** A node that has said nothing for this many heartbeats is left for another. */
const MAX_MISSED_HEARTBEATS = 4;

/**
 * Watches a prefix through any node. Every event comes from a node, the `reset` that says "live again"
 * included: while there is no stream there is silence, and so no heartbeat.
 */
export function followKeys(
  parts: SubscriptionParts,
  prefix: string,
  listener: (event: WatchEvent) => void,
  onRefused: (error: CacheError) => void,
): Follower {
  let isClosed = false;
  let missed = 0;
  let cancelTick: Cancel;
  const tick = (): void => {
    cancelTick = parts.env.after(WATCH_HEARTBEAT_MS, tick);
    if (missed > 0) subscription.via?.probe();
    if (++missed > MAX_MISSED_HEARTBEATS) subscription.move();
  };
  const close = (): void => {
    isClosed = true;
    cancelTick();
    subscription.close();
  };
  const { watch } = CacheServiceDefinition.methods;
  const subscription = new Subscription(parts, watch, { prefix }, ({ preferred }) => preferred, {
    onMessage({ events }) {
      missed = 0;
      subscription.confirm();
      for (const event of events) if (!isClosed) listener(fromEventMessage(event));
    },
    onLost(error) {
      missed = 0;
      if (error === undefined || isTransient(error)) return;
      close();
      onRefused(error);
    },
  });
  tick();
  return { review: () => subscription.review(), close };
}
