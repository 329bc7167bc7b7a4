import { NO_SLOT, type Slot } from "../policy.js";
import { INITIAL_SLOTS, withRoom } from "./columns.js";
import { SlotHeap } from "./slot-heap.js";
import { Links, SlotList } from "./slot-list.js";

/**
 * Slots by ascending rank, and within a rank by arrival. Each rank in use has a list, and only the
 * lists are in a heap, which stays small when ranks are counts. Twelve bytes a slot.
 */
export class RankQueue {
  private readonly links = new Links();
  private readonly lists: SlotList[] = [];
  private readonly unusedLists: number[] = [];
  private readonly listByRank = new Map<number, number>();
  private readonly ranks = new SlotHeap();
  private listBySlot = new Int32Array(INITIAL_SLOTS);

  /** The earliest arrival of the lowest rank. */
  get first(): Slot {
    return this.ranks.count === 0 ? NO_SLOT : this.lists[this.ranks.first].oldest;
  }

  rankOf(slot: Slot): number {
    return this.ranks.priorityOf(this.listBySlot[slot]);
  }

  add(slot: Slot, rank: number): void {
    const list = this.listByRank.get(rank) ?? this.open(rank);
    this.listBySlot = withRoom(this.listBySlot, slot + 1);
    this.listBySlot[slot] = list;
    this.lists[list].push(slot);
  }

  remove(slot: Slot): void {
    const list = this.listBySlot[slot];
    this.lists[list].remove(slot);
    if (this.lists[list].count !== 0) return;
    this.listByRank.delete(this.ranks.priorityOf(list));
    this.ranks.remove(list);
    this.unusedLists.push(list);
  }

  reserve(count: number): void {
    this.links.reserve(count);
    this.listBySlot = withRoom(this.listBySlot, count);
  }

  private open(rank: number): number {
    const list = this.unusedLists.pop() ?? this.lists.push(new SlotList(this.links)) - 1;
    this.listByRank.set(rank, list);
    this.ranks.set(list, rank);
    return list;
  }
}
