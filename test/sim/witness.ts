import { currentRing } from "../../src/membership/layout.js";
import type { Layout } from "../../src/membership/messages.js";
import { CLUSTER_DEFAULTS } from "../../src/replication/options.js";
import { leafOf, partitionOf } from "../../src/ring/partition.js";
import { majorityOf } from "../../src/ring/planner.js";
import type { History, Interval } from "../checkers/history.js";
import { Splits } from "./splits.js";
import type { SimulatedNode } from "./world/node.js";
import type { World } from "./world/world.js";

/** Only a recovery skips more. */
const MAX_EPOCHS_UNSEEN = 500;

/** Notes in the history the circumstances that the promises depend on, which no caller can see. */
export class Witness {
  readonly splits: Splits;
  /** Of the keys that have been used. */
  readonly hashes = new Map<string, number>();
  private readonly open = new Map<string, Interval>();
  private readonly lives = new Map<SimulatedNode, number>();
  private layout: Layout | undefined;

  constructor(
    private readonly world: World,
    private readonly history: History,
  ) {
    this.splits = new Splits(world, history);
  }

  track(key: string): void {
    if (this.hashes.has(key)) return;
    this.hashes.set(key, this.world.hasher(key));
    this.look();
  }

  /**
   * An eviction excuses the loss of what had been written by then: of its own key and, since it raises a
   * floor, of a key in the same leaf whose write some owner has missed.
   */
  onEviction(evicted: number): void {
    const fromMs = this.world.scheduler.nowMs;
    // A node whose clock is behind stamps below the floor for that much longer.
    const toMs = fromMs + this.history.clockErrorMs;
    for (const [key, hash] of this.hashes) {
      if (hash === evicted || (leafOf(hash) === leafOf(evicted) && !this.isOnEveryOwner(key, hash))) {
        this.history.losses.push({ key, cause: "eviction", fromMs, toMs });
      }
    }
  }

  /** Call it after every change of a process, a link, a limit or a topology. */
  look(): void {
    const { history, world, splits } = this;
    const up = world.up();
    const members = up.filter(({ context }) => context.view.layout !== undefined);
    splits.look(members);
    if (this.hashes.size === 0) return;
    for (const { name, state } of world.processes()) {
      this.note(`stop ${name}`, state !== "running", history.stops, { node: name });
    }
    for (const node of up) this.lookAt(node, up);

    const age = ({ context }: SimulatedNode): number => splits.generations.indexOf(context.view.generation);
    const epoch = ({ context }: SimulatedNode): number => context.view.layout!.epoch;
    const latest = members.sort((a, b) => age(b) - age(a) || epoch(b) - epoch(a)).at(0);
    const [before, layout] = [this.layout, (this.layout = latest?.context.view.layout)];
    // With `keep`, a recovery trusts copies that the lives which are gone may have replaced.
    const isKept =
      before && layout && history.keepsLastCopy && layout.epoch - before.epoch > MAX_EPOCHS_UNSEEN;
    const isNewCluster = isKept || (before ?? layout)?.generation !== layout?.generation;
    // A node that is short of bytes gives up tombstones early and turns copies away, unseen.
    const isSqueezed = up.some(({ context }) => {
      const { maxBytes } = context.store["options"];
      return maxBytes !== 0 && maxBytes < CLUSTER_DEFAULTS.maxBytes;
    });
    for (const [key, hash] of this.hashes) {
      const lost = !latest || isNewCluster || hasLostMajority(latest, members, partitionOf(hash));
      this.note(`owners ${key}`, lost, history.losses, { key, cause: "owners" });
      this.note(`eviction ${key}`, isSqueezed, history.losses, { key, cause: "eviction" });
    }
  }

  /** What a link has held back arrives when it is mended, even from a node that has died since. */
  onMend(): void {
    for (const { name } of this.world.up())
      this.note(`deaf ${name}`, false, this.history.isolations, { node: name });
  }

  private isOnEveryOwner(key: string, hash: number): boolean {
    const copies = this.world
      .up()
      .filter(({ context }) => context.ownership.owns(partitionOf(hash)))
      .map((node) => node.peek(key, hash));
    return copies.every((copy) => copy?.deleted === false && copy.version === copies[0]!.version);
  }

  private lookAt(node: SimulatedNode, up: SimulatedNode[]): void {
    const { network, scheduler } = this.world;
    const { layout, roster, options } = node.context.view;
    if (roster.self.life !== (this.lives.get(node) ?? roster.self.life)) {
      this.history.stops.push({ node: node.name, fromMs: scheduler.nowMs, toMs: scheduler.nowMs });
    }
    this.lives.set(node, roster.self.life);

    const needsOthers = layout !== undefined && layout.replication > 1 && currentRing(layout).length > 1;
    const others = up.filter((other) => other !== node);
    const mute = others.every((other) => network.isCut(node.name, other.name));
    const deaf = others.every((other) => network.isCut(other.name, node.name));
    this.note(`mute ${node.name}`, needsOthers && mute, this.history.isolations, { node: options.nodeId });
    this.note(`deaf ${node.name}`, needsOthers && deaf, this.history.isolations, { node: options.nodeId });
  }

  /** Opens an interval when something begins to hold, and closes it when that ends. */
  private note<T extends Interval>(
    name: string,
    holds: boolean,
    list: T[],
    what: Omit<T, keyof Interval>,
  ): void {
    const interval = this.open.get(name);
    if (holds === (interval !== undefined)) return;
    const { nowMs } = this.world.scheduler;
    if (interval === undefined) {
      list.push({ ...what, fromMs: nowMs, toMs: Infinity } as T);
      this.open.set(name, list.at(-1)!);
    } else {
      interval.toMs = nowMs;
      this.open.delete(name);
    }
  }
}

/** An owner is lost from when its process dies or it is given up, until it or an heir has the partition again. */
function hasLostMajority(latest: SimulatedNode, members: SimulatedNode[], partition: number): boolean {
  const layout: Layout = latest.context.view.layout!;
  const holds = (id: string): boolean =>
    members.some(
      ({ context }) =>
        context.options.nodeId === id &&
        context.view.seatIn(layout) !== undefined &&
        context.ownership.held[partition] === 1,
    );
  const { current } = latest.context.ownership.of(partition).group;
  return current.filter((id) => !holds(id)).length >= majorityOf(current.length);
}
