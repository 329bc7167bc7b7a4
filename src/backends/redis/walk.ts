import { namespaceOf, patternOf } from "./layout.js";
import type { Link } from "./link.js";
import type { RedisSettings } from "./options.js";
import { SlotState, type Position } from "./scan-cursor.js";
import type { Servers } from "./servers.js";
import { parseMasters, SLOT_COUNT, slotOf, type Master } from "./slots.js";
import type { Waits } from "./waits.js";

/** What scans, clears and counts need of the backend. */
export interface Reach {
  settings: RedisSettings;
  servers: Servers;
  waits: Waits;
}

/** Throws why there are none. */
export async function untilMastersKnown({ servers, waits }: Reach): Promise<void> {
  await waits.until(() => servers.masters.size > 0 || servers.failure !== undefined);
  if (servers.masters.size === 0) throw servers.failure!;
}

/** A server's own account of its slots; `undefined` unless it is a master. */
export async function describeMaster(waits: Waits, link: Link | undefined): Promise<Master | undefined> {
  if (link === undefined) return undefined;
  const text = String(await waits.ask<Buffer>(link, ["CLUSTER", "NODES"]));
  return parseMasters(text, link.address).find((master) => master.isSelf);
}

/** One reply to SCAN. */
export interface Step {
  /** Without the namespace. */
  keys: string[];
  nextCursor: string;
}

/**
 * Visits every key that starts with a prefix and exists throughout, in one SCAN pass for each master.
 *
 * Progress is kept by slot. A slot is done only when the master that was scanned for it still has all of
 * it at the end of the pass. One that left meanwhile is scanned again where it went, and one that is half
 * moved is scanned at its source and then at its target, the way its keys travel.
 */
export class Walk {
  readonly position: Position;
  isComplete = false;

  readonly #reach: Reach;
  readonly #namespace: string;
  readonly #pattern: string;

  constructor(reach: Reach, prefix: string, position: Position) {
    this.position = position;
    this.#reach = reach;
    this.#namespace = namespaceOf(reach.settings.prefix);
    this.#pattern = patternOf(this.#namespace + prefix);
  }

  /** The next keys, about `count` of them or fewer. The position stays until `advance`. */
  async peek(count: number): Promise<Step> {
    const { settings, waits } = this.#reach;
    const { position } = this;
    const link = await this.#currentLink();
    const command = ["SCAN", position.cursor, "MATCH", this.#pattern, "COUNT", String(count)];
    const [nextCursor, found] = await waits.ask<[Buffer, Buffer[]]>(link, command);
    const keys = found
      .map(String)
      .filter((key) => !settings.cluster || position.slots[slotOf(key)] === SlotState.current)
      .map((key) => key.slice(this.#namespace.length));
    return { keys, nextCursor: String(nextCursor) };
  }

  async advance(step: Step): Promise<void> {
    const { position } = this;
    position.cursor = step.nextCursor;
    position.partial = undefined;
    if (step.nextCursor !== "0") return;
    if (this.#reach.settings.cluster) await this.#endPass();
    this.isComplete = position.slots.every((state) => state === SlotState.done);
  }

  async #currentLink(): Promise<Link> {
    const { servers, waits } = this.#reach;
    const { position } = this;
    await untilMastersKnown(this.#reach);
    const deadlineMs = waits.deadlineMs();
    for (;;) {
      const link = position.nodeId === undefined ? undefined : servers.masters.get(position.nodeId);
      if (link !== undefined) {
        await waits.untilTried(link);
        if (link.runId === position.runId || !link.isConnected) return link;
      }
      if (await this.#beginPass()) continue;
      if (servers.failure !== undefined) throw servers.failure;
      servers.refreshSoon();
      await waits.pause(deadlineMs);
    }
  }

  /** False while the masters and our map of them disagree. */
  async #beginPass(): Promise<boolean> {
    const { settings, servers, waits } = this.#reach;
    const { position } = this;
    const { slots } = position;
    position.nodeId = undefined;
    position.cursor = "0";
    position.partial = undefined;
    if (!settings.cluster) {
      const link = servers.masters.get("")!;
      await waits.untilTried(link);
      position.nodeId = "";
      position.runId = link.runId;
      return true;
    }

    for (let slot = 0; slot < SLOT_COUNT; slot++) {
      if (slots[slot] === SlotState.current) slots[slot] = SlotState.ahead;
    }
    const first = slots.findIndex((state) => state !== SlotState.done);
    let link = servers.ownerOf(Math.max(first, 0));
    let master = await describeMaster(waits, link);
    const targetId = slots[first] === SlotState.leaking ? master?.exporting.get(first) : undefined;
    if (targetId !== undefined) master = await describeMaster(waits, (link = servers.masters.get(targetId)));
    if (master === undefined || !servers.masters.has(master.id)) return false;

    const owned = ownedSlots(master);
    const covers = (slot: number): boolean =>
      slots[slot] === SlotState.leaking
        ? master.importing.has(slot) || (owned[slot] && !master.exporting.has(slot))
        : slots[slot] === SlotState.ahead && owned[slot];
    if (first >= 0 && !covers(first)) return false;
    for (let slot = 0; slot < SLOT_COUNT; slot++) if (covers(slot)) slots[slot] = SlotState.current;
    position.nodeId = master.id;
    position.runId = link!.runId;
    return true;
  }

  async #endPass(): Promise<void> {
    const { servers, waits } = this.#reach;
    const { position } = this;
    const { slots } = position;
    const master = await describeMaster(waits, servers.masters.get(position.nodeId!));
    const owned = ownedSlots(master);
    for (let slot = 0; slot < SLOT_COUNT; slot++) {
      if (slots[slot] !== SlotState.current) continue;
      if (master?.exporting.has(slot)) slots[slot] = SlotState.leaking;
      else slots[slot] = owned[slot] || master?.importing.has(slot) ? SlotState.done : SlotState.ahead;
    }
    position.nodeId = undefined;
  }
}

function ownedSlots(master: Master | undefined): boolean[] {
  const owned = new Array<boolean>(SLOT_COUNT).fill(false);
  for (const [first, last] of master?.ranges ?? []) owned.fill(true, first, last + 1);
  return owned;
}
