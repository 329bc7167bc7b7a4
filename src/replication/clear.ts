import { toCacheError, withUnknownOutcome } from "../model/errors.js";
import { newOperation, type Consistency } from "../model/operation.js";
import type { ClearRequest } from "../model/queries.js";
import {
  firstLeafOf,
  LEAF_COUNT,
  LEAVES_PER_PARTITION,
  PARTITION_COUNT,
  partitionOfLeaf,
} from "../ring/partition.js";
import type { Context } from "./context.js";
import type { FillLeases } from "./fill-leases.js";
import type { ClearReply, ClearStep } from "./messages.js";
import type { Peer } from "./peer.js";
import type { Router } from "./router.js";
import { anyCopy, type Copies, type Findings } from "./survey.js";
import { insist, surveyFrom } from "./traversal.js";
import { holdersOf, newestOf } from "./verdict.js";

const NOTHING: ClearStep = { upToVersion: 0, floors: [], announce: false, prefix: "" };
const SLICE_ENTRIES = 5_000;
const PAGE_ENTRIES = 1_000;
/** A generous guess at how fast an owner drops entries, for the timeout. */
const ENTRIES_PER_MS = 200;

/** Clearing, both as the node that was asked and as an owner. */
export class Clearing {
  private readonly context: Context;
  private readonly router: Router;
  private readonly leases: FillLeases;

  constructor(context: Context, router: Router, leases: FillLeases) {
    this.context = context;
    this.router = router;
    this.leases = leases;
  }

  async clear({ prefix, ...request }: ClearRequest): Promise<void> {
    const { options, clock } = this.context;
    const consistency = request.consistency ?? options.writeConsistency;
    // The replies move our clock past every acknowledged version, and past the read behind every lease.
    await this.broadcast(NOTHING, consistency);
    try {
      const upToVersion = prefix === "" ? clock.stamp(clock.now()) : 0;
      await this.broadcast({ ...NOTHING, upToVersion, announce: true, prefix }, consistency);
      // After a drop of everything this finds little: what an increment or a touch has just carried past it.
      await this.clearPrefix(prefix, consistency);
    } catch (thrown) {
      throw withUnknownOutcome(toCacheError(thrown));
    }
  }

  /** Resolves with nothing if the layout changed first: a new owner may have copied what was not yet dropped. */
  async serve(step: ClearStep): Promise<ClearReply | undefined> {
    const { store, ownership, view, env, feed, replica, clock } = this.context;
    const { digest } = view;
    const held = ownership.holdsAll();
    if (step.floors.length > 0) replica.claims.forgetMarks();
    for (const { leaf, version } of step.floors)
      if (ownership.owns(partitionOfLeaf(leaf))) store.raiseFloor(leaf, version);
    let worked = 0;
    for (let partition = 0; step.upToVersion > 0 && partition < PARTITION_COUNT; partition++) {
      if (!ownership.owns(partition)) continue;
      worked += store.partitionSize(partition);
      store.clearPartition(partition, step.upToVersion);
      replica.claims.forgetMarks();
      if (worked < SLICE_ENTRIES) continue;
      worked = 0;
      await env.sleep(0);
      if (env.closed) return undefined;
    }
    if (step.announce) {
      replica.clears.add(step.prefix, clock.stamp(clock.now()));
      this.leases.endUnder(step.prefix);
      feed.reset(step.prefix);
    }
    return view.digest === digest ? { held } : undefined;
  }

  /** Has every reachable member take a step, and requires a quorum of every partition among them. */
  private broadcast(step: ClearStep, consistency: Consistency): Promise<void> {
    const { ownership, view, store } = this.context;
    return insist<void>(this.context, consistency, async () => {
      const { groups } = ownership;
      const { digest } = view;
      const timeoutMs = 1_000 + store.stats().entries / ENTRIES_PER_MS;
      const replies = new Map<Peer | undefined, ClearReply | undefined>();
      const ask = async (peer: Peer | undefined): Promise<unknown> =>
        replies.set(peer, await (peer ? peer.ask("clear", step, { timeoutMs }) : this.serve(step)));
      await Promise.all([...ownership.peers.values(), undefined].map(ask));
      if (view.digest !== digest) return { lacking: undefined };
      const lacking = groups.find((owners) => {
        const holders = owners.where((peer) => replies.get(peer)?.held === true);
        return !owners.isQuorum(
          holders,
          owners.where((peer) => replies.get(peer) !== undefined),
          consistency,
        );
      });
      return lacking ? { lacking } : { value: undefined };
    });
  }

  private async clearPrefix(prefix: string, consistency: Consistency): Promise<void> {
    const query = { prefix, maxEntries: PAGE_ENTRIES, sealsFloors: true };
    /** Below this leaf, floors have been shared already. */
    let sharedUpTo = 0;
    for (let leaf = 0; leaf < LEAF_COUNT;) {
      const { findings, endLeaf } = await surveyFrom(this.context, leaf, query, consistency);
      const keys = findings.flatMap((found) =>
        [...(found.keys ?? [])].filter(([, copies]) => !isBuried(found, copies, consistency)),
      );
      await Promise.all(
        keys.map(([key]) => this.router.run({ ...newOperation("delete", key), consistency })),
      );
      const floors = findings
        .flatMap(hiddenFloors)
        .filter((floor) => floor.leaf >= sharedUpTo && floor.leaf < endLeaf);
      sharedUpTo = Math.max(sharedUpTo, endLeaf);
      // The same leaves are then listed again, for copies that arrived before the floors rose.
      if (floors.length > 0) await this.broadcast({ ...NOTHING, floors }, consistency);
      else leaf = endLeaf;
    }
  }
}

/**
 * Whether a key needs no delete. A tombstone that no quorum holds proves nothing: an owner that did not
 * answer may have a value, which a second never got or has evicted.
 */
function isBuried(found: Findings, copies: Copies, consistency: Consistency): boolean {
  if (copies.some((copy) => copy?.deleted === false)) return false;
  const marks = found.marks(copies, anyCopy(copies).hash);
  const having = holdersOf(marks, copies[newestOf(marks)]!);
  return found.owners.isQuorum(having & found.holders, having, consistency);
}

/**
 * A key that one owner evicted and another never got is on no list, yet an owner that did not answer
 * may have it, and would form a quorum with the second. If all take the highest floor, none can.
 */
function hiddenFloors(found: Findings): ClearStep["floors"] {
  const { owners, holders, partition } = found;
  if ((owners.current & ~holders) === 0 || found.floors.length === 0) return [];
  const indexes = owners.peers.flatMap((_, i) => ((holders & (1 << i)) !== 0 ? i : []));
  const first = found.floors[indexes[0]]?.[0];
  if (indexes.every((i) => found.floors[i]?.length === 1 && found.floors[i][0] === first)) return [];
  const floors: ClearStep["floors"] = [];
  for (let leaf = firstLeafOf(partition); leaf < firstLeafOf(partition) + LEAVES_PER_PARTITION; leaf++) {
    const versions = indexes.map((i) => found.floorOf(i, leaf));
    const version = Math.max(...versions);
    if (version > Math.min(...versions)) floors.push({ leaf, version });
  }
  return floors;
}
