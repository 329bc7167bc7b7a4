import type { Context } from "../../src/replication/context.js";
import type { ReplicaWrite } from "../../src/replication/messages.js";
import { leafOf, partitionOf } from "../../src/ring/partition.js";
import { compareStamps } from "../../src/store/entry.js";
import { type Call, type History, overlaps, type Violation } from "../checkers/history.js";
import type { Witness } from "./witness.js";
import type { SimulatedNode } from "./world/node.js";
import type { World } from "./world/world.js";

/** A floor or a tombstone shuts out its own version too, so as a mark it counts for a little more. */
const PAST = 0.5;

/** The least mark that keeps a key from being stale, and the call that made it so. */
interface Known {
  mark: number;
  call: Call;
}

/**
 * Checks the steps of the argument in docs/architecture.md by looking inside the nodes. A broken step
 * shows here at once, where callers would see it only after several more faults.
 */
export class Invariants {
  readonly violations: Violation[] = [];
  private readonly known = new Map<string, Known>();
  private readonly knownAtStart = new WeakMap<Call, Map<string, Known>>();
  private readonly marks = new WeakMap<Context, Map<string, { mark: number; moveEpoch: number }>>();
  /** By key: the new writes that have reached another owner, and when. */
  private readonly sent = new Map<string, Map<ReplicaWrite, number>>();
  private readonly digests = new Map<string, number>();

  constructor(
    private readonly world: World,
    private readonly history: History,
    private readonly witness: Witness,
  ) {
    world.onVotes = ({ header, body }, reply) => {
      if (header.view !== reply.view)
        this.report(`${reply.from} gave ${header.from} its vote under another layout`);
      for (const write of body!.writes) {
        const sent = this.sent.get(write.entry.key) ?? new Map();
        if (write.mode !== "copy") this.sent.set(write.entry.key, sent.set(write, world.scheduler.nowMs));
      }
    };
  }

  onStart(call: Call): void {
    const keys = call.kind === "clear" ? [...this.known.keys()] : [call.key];
    const covered = keys.filter((key) => key.startsWith(call.key) && this.known.has(key));
    this.knownAtStart.set(call, new Map(covered.map((key) => [key, this.known.get(key)!])));
  }

  /** For a call that a quorum has answered. */
  onAnswer(call: Call): void {
    for (const [key, before] of this.knownAtStart.get(call) ?? []) {
      if (this.mayBeForgotten(key, before.call)) continue;
      if (call.kind === "clear") this.learn(key, Math.floor(before.mark) + PAST, call);
      else if (call.applied && call.version! < before.mark) {
        this.report("a write has a lower version than one before it", before.call, call);
      }
    }
    if (call.applied && !this.mayBeForgotten(call.key, call)) this.checkNotPassedOver(call);
    if (call.version !== undefined) this.learn(call.key, call.version, call);
  }

  /** Call it whenever a layout may have changed. */
  checkLayouts(): void {
    for (const { name, context } of this.world.up()) {
      const { layout, digest } = context.view;
      if (layout === undefined) continue;
      const epoch = `epoch ${layout.epoch} of ${layout.generation}`;
      if (!this.digests.has(epoch)) this.digests.set(epoch, digest);
      if (this.digests.get(epoch) !== digest && this.history.splits.length === 0) {
        this.report(`${name} has a second layout for ${epoch}`);
      }
    }
  }

  checkKey(key: string): void {
    const hash = this.witness.hashes.get(key)!;
    const known = this.known.get(key);
    const behind: SimulatedNode[] = [];
    for (const node of this.world.up()) {
      if (!node.context.ownership.owns(partitionOf(hash))) continue;
      const mark = markOf(node, key, hash);
      this.checkRises(node, key, mark);
      if (known !== undefined && mark < known.mark && node.context.lease.isHeld()) behind.push(node);
    }
    if (
      behind.some((node) => couldServe(node, behind, key, hash)) &&
      !this.mayBeForgotten(key, known!.call)
    ) {
      const names = behind.map(({ name }) => name).join(", ");
      this.report(`${names} are a quorum for an older value of ${key}`, known!.call);
    }
  }

  /** A conditional write may be found long after it has failed, and must not then replace what it never saw. */
  private checkNotPassedOver(call: Call): void {
    const writes = [...(this.sent.get(call.key) ?? [])];
    const origin = this.world.hasher(call.node!);
    const own = writes
      .map(([{ entry }]) => entry)
      .find((entry) => entry.version === call.version && entry.origin === origin);
    const passesOver = ([{ mode, entry, baseFloor }, startMs]: [ReplicaWrite, number]): boolean =>
      mode === "conditional" &&
      baseFloor < own!.version &&
      compareStamps(own!, entry) < 0 &&
      !this.mayBeForgotten(call.key, { startMs });
    if (own !== undefined && writes.some(passesOver)) {
      this.report("a write was acknowledged below a conditional write that had not seen it", call);
    }
  }

  private checkRises({ name, context }: SimulatedNode, key: string, mark: number): void {
    const { moveEpoch } = context.view.layout!;
    if (!this.marks.has(context)) this.marks.set(context, new Map());
    const marks = this.marks.get(context)!;
    const before = marks.get(key);
    if (before?.moveEpoch === moveEpoch && mark < Math.floor(before.mark))
      this.report(`the mark of ${key} fell on ${name}`);
    marks.set(key, { mark, moveEpoch });
  }

  private learn(key: string, mark: number, call: Call): void {
    const known = this.known.get(key);
    if (known === undefined || mark >= known.mark || this.mayBeForgotten(key, known.call)) {
      this.known.set(key, { mark, call });
    }
    this.checkKey(key);
  }

  /** Versions compare only while some owner remembers them. The checkers of histories cover the rest. */
  private mayBeForgotten(key: string, { startMs }: Pick<Call, "startMs">): boolean {
    const { losses, splits } = this.history;
    const lost = losses.filter((loss) => loss.cause === "owners" && loss.key === key);
    return (
      this.witness.splits.isOpen || [...lost, ...splits].some((time) => overlaps(time, startMs, Infinity))
    );
  }

  private report(message: string, ...calls: Call[]): void {
    if (this.violations.length > 0) return;
    const at = this.world.scheduler.nowMs.toFixed(1);
    this.violations.push({ rule: "invariant", message: `at ${at}, ${message}`, calls });
  }
}

/** An owner that would take an evicted write back is no further than that write. */
function markOf(node: SimulatedNode, key: string, hash: number): number {
  const { store } = node.context;
  const evicted = store["leafFloors"].evictions.stampOf(hash);
  const copy = node.peek(key, hash);
  if (evicted !== undefined || copy?.deleted === false) return (evicted ?? copy)!.version;
  return (copy?.version ?? store.floor(leafOf(hash))) + PAST;
}

/** Whether a node has an old value, and the others that are behind make a quorum with it. */
function couldServe(node: SimulatedNode, behind: SimulatedNode[], key: string, hash: number): boolean {
  const { ownership, view, store } = node.context;
  if (node.peek(key, hash)?.deleted !== false && !store.isRestorable(hash)) return false;
  const partition = partitionOf(hash);
  const owners = ownership.of(partition);
  const alike = behind.map(({ context }) => context).filter((other) => other.view.digest === view.digest);
  const holders = alike.filter((other) => other.ownership.held[partition] === 1);
  const maskOf = (some: Context[]): number =>
    some.reduce((mask, other) => mask | (1 << other.ownership.of(partition).self), 0);
  return owners.isQuorum(maskOf(holders), maskOf(alike), "quorum");
}
