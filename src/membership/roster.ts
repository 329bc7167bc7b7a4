import type { Environment } from "../model/environment.js";
import type { MemberState } from "../model/topology.js";
import type { MemberRecord } from "./messages.js";
import { Suspicion } from "./suspicion.js";

const SEVERITY: Record<MemberState, number> = { alive: 0, suspect: 1, dead: 2, left: 3 };

/** Beyond this, news of unknown nodes is ignored. */
const MAX_RECORDS = 2_048;
/** Departed nodes are remembered, to try them again and to name their writes, up to this many. */
const MAX_DEPARTED = 128;
const RUMOURS_PER_MESSAGE = 16;
const RETRANSMITS_PER_DOUBLING = 3;

export function isDown(record: MemberRecord): boolean {
  return record.state === "dead" || record.state === "left";
}

/**
 * What this node believes of every node, itself included, and which beliefs it still has to spread
 * (SWIM: Das, Gupta and Motivala, 2002). Records are replaced, never changed.
 */
export class Roster {
  readonly records = new Map<string, MemberRecord>();
  self: MemberRecord;
  /** Rises with every change of a record. */
  revision = 0;
  private readonly env: Environment;
  private readonly heartbeatMs: number;
  private readonly changed: (record: MemberRecord, before: MemberRecord | undefined) => void;
  private readonly suspicions = new Map<string, Suspicion>();
  private readonly downSince = new Map<string, number>();
  /** How often each id's record has been sent since it last changed. */
  private readonly rumours = new Map<string, number>();

  constructor(env: Environment, heartbeatMs: number, self: MemberRecord, changed: Roster["changed"]) {
    this.env = env;
    this.heartbeatMs = heartbeatMs;
    this.changed = changed;
    this.self = self;
    this.records.set(self.id, self);
  }

  others(): MemberRecord[] {
    return [...this.records.values()].filter((record) => record !== this.self);
  }

  living(): MemberRecord[] {
    return this.others().filter((record) => !isDown(record));
  }

  isDown(id: string): boolean {
    return this.downSince.has(id);
  }

  /** 0 for a node that is up. */
  downForMs(id: string): number {
    const since = this.downSince.get(id);
    return since === undefined ? 0 : this.env.now() - since;
  }

  /** Only a node raises its own incarnation, and it does so for every change. */
  announce(change: Partial<MemberRecord>, outrank = 0): void {
    const incarnation = Math.max(this.self.incarnation, outrank) + 1;
    this.self = { ...this.self, ...change, incarnation };
    this.store(this.self);
  }

  /** Takes in news of another node. */
  merge(news: MemberRecord): void {
    const known = this.records.get(news.id);
    if (known === undefined) {
      if (this.records.size < MAX_RECORDS) this.store(news);
      return;
    }
    const order = news.incarnation - known.incarnation || news.life - known.life;
    if (order < 0) return;
    // Another's verdict is only an accusation here: that node may be the one that was cut off.
    const record: MemberRecord =
      news.state === "dead" && !isDown(known) ? { ...news, state: "suspect" } : news;
    if (order > 0 || SEVERITY[record.state] > SEVERITY[known.state]) {
      this.store(record);
    } else if (record.state === "suspect" && this.suspicions.get(record.id)?.accuse(record.accuser)) {
      this.records.set(record.id, record);
      this.rumours.set(record.id, 0);
    }
  }

  hasRumours(): boolean {
    return this.rumours.size > 0;
  }

  /** The least told news, for one message. */
  takeRumours(): MemberRecord[] {
    if (this.rumours.size === 0) return [];
    const limit = RETRANSMITS_PER_DOUBLING * Math.ceil(Math.log2(this.records.size + 1));
    const chosen = [...this.rumours].sort((a, b) => a[1] - b[1]).slice(0, RUMOURS_PER_MESSAGE);
    return chosen.map(([id, told]) => {
      if (told + 1 < limit) this.rumours.set(id, told + 1);
      else this.rumours.delete(id);
      return this.records.get(id)!;
    });
  }

  /** Forgets the nodes that have been gone the longest. */
  prune(hasSeat: (id: string) => boolean): void {
    if (this.downSince.size <= MAX_DEPARTED) return;
    const departed = [...this.downSince.keys()].filter((id) => id !== this.self.id && !hasSeat(id));
    for (const id of departed.slice(0, -MAX_DEPARTED)) {
      for (const table of [this.records, this.downSince, this.rumours]) table.delete(id);
    }
  }

  private store(record: MemberRecord): void {
    const { id } = record;
    const before = this.records.get(id);
    this.records.set(id, record);
    this.revision++;
    // Each node reaches its own verdict, so there is no need to spread one.
    if (record.state === "dead") this.rumours.delete(id);
    else if (before !== undefined || record.state !== "left") this.rumours.set(id, 0);

    if (!isDown(record)) this.downSince.delete(id);
    else if (!this.downSince.has(id)) this.downSince.set(id, this.env.now());

    this.suspicions.get(id)?.cancel();
    this.suspicions.delete(id);
    if (record.state === "suspect") this.suspect(record);
    this.changed(record, before);
  }

  private suspect(record: MemberRecord): void {
    const cluster = { size: this.records.size - this.downSince.size, heartbeatMs: this.heartbeatMs };
    const suspicion = new Suspicion(this.env, cluster, () => this.store({ ...record, state: "dead" }));
    this.suspicions.set(record.id, suspicion);
    suspicion.accuse(record.accuser);
  }
}
