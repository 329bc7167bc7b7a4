import { CacheServiceDefinition } from "../../../../gen/hypercache/v1/cache.js";
import type { Cancel } from "../../../../src/model/environment.js";
import type { CacheError } from "../../../../src/model/errors.js";
import { isServing, type Topology } from "../../../../src/model/topology.js";
import { fromTopologyMessage } from "../../../../src/rpc/codec/messages.js";
import { Subscription, type SubscriptionParts } from "./subscription.js";

/** How long a node whose view is in doubt is followed before another is asked. */
const SECOND_OPINION_MS = 500;

export interface Follower {
  /** Call it whenever the routes have changed. */
  review(): void;
  close(): void;
}

/** Reports the topology as one node sees it, and turns to another when that one fails or seems cut off. */
export function followTopology(
  parts: SubscriptionParts,
  onTopology: (topology: Topology) => void,
  onError: (error: CacheError) => void,
): Follower {
  let cancelDoubt: Cancel | undefined;
  const askAnother = (): void => {
    if (parts.dispatcher.routes.all.length > 1) subscription.move();
    else cancelDoubt = parts.env.after(SECOND_OPINION_MS, askAnother);
  };
  // Any node may be asked, because the one that calls the others dead may be the one that is wrong.
  const subscription = new Subscription(
    parts,
    CacheServiceDefinition.methods.watchTopology,
    {},
    ({ all }) => all,
    {
      onMessage(message) {
        const topology = fromTopologyMessage(message);
        cancelDoubt?.();
        if (isInDoubt(topology)) cancelDoubt = parts.env.after(SECOND_OPINION_MS, askAnother);
        else subscription.confirm();
        onTopology(topology);
      },
      onLost(error) {
        cancelDoubt?.();
        if (error !== undefined) onError(error);
      },
    },
  );
  return {
    review: () => subscription.review(),
    close() {
      cancelDoubt?.();
      subscription.close();
    },
  };
}

/** Of a node that is not serving, or that hears from no majority. */
function isInDoubt({ members, node }: Topology): boolean {
  const alive = members.filter((member) => member.state === "alive");
  return (
    2 * alive.length <= members.length || !members.some((member) => member.id === node && isServing(member))
  );
}
