/** Each takes one mechanism out of the core, to show that the checkers notice. The product has no such switch. */
import { ClusterBackend } from "../../src/backends/cluster.js";
import { Bootstrap } from "../../src/membership/bootstrap.js";
import { seatOf } from "../../src/membership/layout.js";
import { Lease } from "../../src/membership/lease.js";
import { Membership } from "../../src/membership/membership.js";
import { Postbox } from "../../src/membership/postbox.js";
import { partitionOf } from "../../src/ring/partition.js";
import { Claims } from "../../src/replication/claims.js";
import { Dispatch } from "../../src/replication/dispatch.js";
import { FillLeases } from "../../src/replication/fill-leases.js";
import { Owners } from "../../src/replication/owners.js";
import { Ownership } from "../../src/replication/ownership.js";
import { Replica } from "../../src/replication/replica.js";
import { Transfer } from "../../src/replication/transfer.js";
import { WriteRound } from "../../src/replication/write-round.js";
import { Floors } from "../../src/store/floors.js";
import { Store } from "../../src/store/store.js";

type Restore = () => void;
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- private methods have no type from outside
type Stand<T> = (self: T, original: (...args: any[]) => any, ...args: any[]) => unknown;

/** Puts a stand-in in the place of a method, which may be private. */
function replace<T extends object>({ prototype }: { prototype: T }, name: string, stand: Stand<T>): Restore {
  const methods = prototype as Record<string, (...args: unknown[]) => unknown>;
  const original = methods[name];
  if (original === undefined) throw new Error(`${prototype.constructor.name} has no method ${name}`);
  methods[name] = function (this: T, ...args) {
    return stand(this, original.bind(this), ...args);
  };
  return () => (methods[name] = original);
}

function all(...restores: Restore[]): Restore {
  return () => restores.forEach((restore) => restore());
}

const NOTHING = (): void => undefined;

export const MUTATIONS = {
  /** A node forgets what it has evicted or purged. */
  floors: () => replace(Floors, "raiseLeaf", NOTHING),

  /** A node that copies a partition does not take its sources' floors. */
  "inherited-floors": () => replace(Transfer, "inherit", NOTHING),

  /** An owner that knows a later version keeps that, and does not say so. */
  "stamping-again": () =>
    replace(Replica, "write", (_, write, request) => {
      const status = write(request);
      return status === "refused" && request.mode === "fresh" ? "accepted" : status;
    }),

  /** A read answers with a copy that no quorum has. */
  "write-back": () =>
    replace(WriteRound, "start", (round, start, takers) =>
      round.write.mode === "copy" ? round["conclude"]("acknowledged") : start(takers),
    ),

  /** A clear leaves the notes of evictions standing. */
  "clear-ends-notes": () => replace(Store, "sealFloors", NOTHING),

  /** So does a later write of the key. */
  "write-ends-notes": () =>
    replace(Store, "put", (store, put, entry) => {
      const { evictions } = store["leafFloors"];
      const note = evictions.stampOf(entry.hash);
      const outcome = put(entry);
      if (note !== undefined) evictions.add(entry.hash, note.version, note.origin);
      return outcome;
    }),

  /** An owner takes an earlier version than one that has been claimed. */
  claims: () => replace(Claims, "forbid", () => false),

  /** An owner cannot tell the eviction of a neighbour from a rival's write. */
  "marks-of-claims": () => replace(Claims, "markBefore", () => Infinity),

  /** A load is cached although its key was written or cleared meanwhile. */
  "void-fills": () => replace(FillLeases, "allowsFill", () => true),

  /** A node that has restarted counts in reads at once, although it is empty. */
  "copying-before-serving": () =>
    replace(Ownership, "onLayout", (ownership, onLayout, layout) => {
      onLayout(layout);
      for (const partition of [...ownership.missing]) {
        const { current, self } = ownership.of(partition);
        if ((current & (1 << self)) !== 0) ownership.markCopied(partition);
      }
    }),

  /** While a partition moves, its next owners get no writes and count in no quorum. */
  "pending-owners": () =>
    all(
      replace(Owners, "isQuorum", (owners, isQuorum, holders, _, level) =>
        isQuorum(holders, owners.next, level),
      ),
      replace(Replica, "write", (replica, write, request) => {
        const { current, self } = replica["ownership"].of(partitionOf(request.entry.hash));
        return (current & (1 << self)) === 0 ? "noted" : write(request);
      }),
    ),

  /** An owner answers a coordinator that holds another layout. */
  "layout-digest": () =>
    replace(Dispatch, "refusalOf", (dispatch, refusalOf, method, header) => {
      const { layout, digest } = dispatch["context"].view;
      return refusalOf(method, { ...header, epoch: layout?.epoch, view: digest });
    }),

  /** A node serves without a majority's promise. */
  lease: () => replace(Lease, "isHeld", () => true),

  /** Paxos counts a restarted voter as the life that was seated. */
  "seated-votes": () =>
    replace(Postbox, "settle", (postbox, settle, call, answer, header) => {
      const { layout } = postbox["view"];
      const seat = answer?.kind === "ack" && !answer.granted && layout && seatOf(layout, answer.sender.id);
      return settle(
        call,
        seat ? { ...answer, sender: { ...answer.sender, life: seat.life } } : answer,
        header,
      );
    }),

  /** The promises of restarted voters restore a lease that has run out. */
  "seated-grants": () =>
    replace(Lease, "confirmedAt", (lease, _, voters, majority) =>
      lease["grantedAt"](voters, majority, () => true),
    ),

  /** A node that may have been removed keeps its partitions through a recovery. */
  distrust: () => replace(Ownership, "distrust", NOTHING),

  /** Such a node counts towards the majority of a recovery. */
  "lapsed-votes": () =>
    all(
      replace(Lease, "hasLapsed", () => false),
      replace(Ownership, "distrust", (_, distrust) => distrust(true)),
    ),

  /** A node without a seat waits for ever for a cluster that is gone. */
  orphans: () => replace(Membership, "isOrphan", () => false),

  /** Fresh seeds form a cluster while a minority of the old one may still serve. */
  "founders-patience": () => replace(Bootstrap, "patienceMs", () => 0),

  /** A node that is told to stop says goodbye and goes, whatever that costs. */
  "hand-over": () => replace(ClusterBackend, "drain", (backend) => backend["engine"].membership.sayGoodbye()),
} satisfies Record<string, () => Restore>;

export type MutationName = keyof typeof MUTATIONS;
