import { currentRing } from "../../src/membership/layout.js";
import type { Layout } from "../../src/membership/messages.js";
import { leafOf, partitionOf } from "../../src/ring/partition.js";
import { majorityOf } from "../../src/ring/planner.js";
import type { History, Interval } from "../checkers/history.js";
import type { SimulatedNode } from "./world/node.js";
import type { World } from "./world/world.js";

/** Notes in the history the circumstances that the promises depend on, which no caller can see. */
export class Witness {
  /** When nodes of two generations were first up together. */
  splitAtMs = Infinity;
  private readonly hashes = new Map<string, number>();
  private readonly open = new Map<string, Interval>();
  private readonly evictedLeaves = new Set<number>();
  private readonly lives = new Map<SimulatedNode, number>();
  private squeezed = false;

  constructor(
    private readonly world: World,
    private readonly history: History,
  ) {}

  track(key: string): void {
    if (this.hashes.has(key)) return;
    this.hashes.set(key, this.world.hasher(key));
    this.look();
  }

  private mayBeEvicted(key: string): boolean {
    return this.squeezed || this.evictedLeaves.has(leafOf(this.world.hasher(key)));
  }

  /** An eviction raises a floor, which may cost the other keys of its leaf. */
  onEviction(hash: number): void {
    if (this.evictedLeaves.has(leafOf(hash))) return;
    this.evictedLeaves.add(leafOf(hash));
    this.look();
  }

  /** A node is short of bytes, and so gives up tombstones early, unseen. */
  onSqueeze(): void {
    this.squeezed = true;
    this.look();
  }

  /** Call it after every change of a process, a link or a topology. */
  look(): void {
    if (this.hashes.size === 0) return;
    const { history, world } = this;
    const up = world.up();
    for (const { name, state } of world.processes()) {
      this.note(`stop ${name}`, state !== "running", history.stops, { node: name });
    }
    for (const node of up) this.lookAt(node, up);

    const members = up.filter(({ context }) => context.view.layout !== undefined);
    const isSplit = new Set(members.map(({ context }) => context.view.generation)).size > 1;
    if (isSplit) this.splitAtMs = Math.min(this.splitAtMs, world.scheduler.nowMs);
    const [latest] = members.sort((a, b) => b.context.view.layout!.epoch - a.context.view.layout!.epoch);
    for (const [key, hash] of this.hashes) {
      const lost = latest === undefined || hasLostMajority(latest, members, partitionOf(hash));
      this.note(`owners ${key}`, lost, history.losses, { key, cause: "owners" });
      this.note(`eviction ${key}`, this.mayBeEvicted(key), history.losses, { key, cause: "eviction" });
    }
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
