/** Each takes one mechanism out of the core, to show that the checkers notice. The product has no such switch. */
import { Owners } from "../../src/replication/owners.js";
import { Ownership } from "../../src/replication/ownership.js";
import { Replica } from "../../src/replication/replica.js";
import { Floors } from "../../src/store/floors.js";

type Restore = () => void;

function replace<T, Name extends keyof T>(
  target: T,
  name: Name,
  make: (original: T[Name]) => T[Name],
): Restore {
  const original = target[name];
  target[name] = make(original);
  return () => (target[name] = original);
}

export const MUTATIONS = {
  /** A node forgets what it has evicted or purged. */
  floors: () => replace(Floors.prototype, "raiseLeaf", () => () => undefined),

  /** An owner that knows a later version keeps that, and does not say so. */
  "stamping-again": () =>
    replace(
      Replica.prototype,
      "write",
      (write) =>
        function (this: Replica, request) {
          const status = write.call(this, request);
          return status === "refused" && request.mode === "fresh" ? "accepted" : status;
        },
    ),

  /** A node that has restarted counts in reads at once, although it is empty. */
  "copying-before-serving": () =>
    replace(
      Ownership.prototype,
      "onLayout",
      (onLayout) =>
        function (this: Ownership, layout) {
          onLayout.call(this, layout);
          for (const partition of [...this.missing]) {
            const { current, self } = this.of(partition);
            if ((current & (1 << self)) !== 0) this.markCopied(partition);
          }
        },
    ),

  /** While a partition moves, its next owners get no writes and count in no quorum. */
  "pending-owners": () => {
    const restores = [
      replace(
        Owners.prototype,
        "isQuorum",
        (isQuorum) =>
          function (this: Owners, holders, _, consistency) {
            return isQuorum.call(this, holders, this.next, consistency);
          },
      ),
      replace(
        Replica.prototype,
        "write",
        (write) =>
          function (this: Replica, request) {
            const { current, self } = this["ownership"].of(request.entry.hash >>> 20);
            return (current & (1 << self)) === 0 ? "noted" : write.call(this, request);
          },
      ),
    ];
    return () => restores.forEach((restore) => restore());
  },
} satisfies Record<string, () => Restore>;

export type MutationName = keyof typeof MUTATIONS;
