import { MAX_BATCH_BYTES } from "../model/limits.js";
import { NO_BYTES } from "../model/operation.js";
import { leafOf, PARTITION_COUNT, partitionOf } from "../ring/partition.js";
import { compareStamps, type Entry, type Stamp } from "../store/entry.js";
import type { Store } from "../store/store.js";
import type { ChangeFeed } from "./change-feed.js";
import { Claims } from "./claims.js";
import type { ReadReply, ReplicateReply, ReplicateRequest, ReplicaWrite, WriteStatus } from "./messages.js";
import type { Ownership } from "./ownership.js";
import { RecentClears } from "./recent-clears.js";

export const NO_VALUE = -1;
export const ANY_VALUE = 2 ** 31 - 1;

/** This node as one of a key's owners: what it accepts, and what it admits to knowing. */
export class Replica {
  readonly clears = new RecentClears();
  readonly claims = new Claims();
  private readonly store: Store;
  private readonly ownership: Ownership;
  private readonly feed: ChangeFeed;
  /**
   * The clock when each partition was copied. Claims and clears are not copied, so any version up to this
   * one may have been claimed, or cleared.
   */
  private readonly takenOverAt = new Float64Array(PARTITION_COUNT);

  constructor(store: Store, ownership: Ownership, feed: ChangeFeed) {
    this.store = store;
    this.ownership = ownership;
    this.feed = feed;
  }

  serve({ writes, reads, touches }: ReplicateRequest): ReplicateReply {
    const reply: ReplicateReply = { writes: [], reads: [], wanted: [] };
    const { store } = this;
    store.prefetch(touches, touches.length, false);
    // A touch comes first, to spare its key from these writes' evictions. Its key may be among them, too.
    const early = touches.filter((hash) => !store.touch(hash));
    store.prefetch(
      writes.map(({ entry }) => entry.hash),
      writes.length,
      true,
    );
    for (const write of writes) reply.writes.push(this.write(write));
    for (const hash of early) {
      if (store.touch(hash)) continue;
      store.miss(hash);
      if (store.isRestorable(hash)) reply.wanted.push(hash);
    }
    store.prefetch(
      reads.map(({ hash }) => hash),
      reads.length,
      false,
    );
    // A value that does not fit is left out, and is asked for again. The first always fits.
    let roomBytes = MAX_BATCH_BYTES;
    for (const { key, hash, maxValueBytes, claim } of reads) {
      const read = this.read(key, hash, Math.min(maxValueBytes, roomBytes), claim);
      if (read.value !== undefined) roomBytes -= read.size;
      reply.reads.push(read);
    }
    return reply;
  }

  read(key: string, hash: number, maxValueBytes: number, claim: Stamp | undefined): ReadReply {
    const held = this.ownership.held[partitionOf(hash)] === 1;
    const entry = this.store.read(key, hash, maxValueBytes, true);
    let clearedAt = 0;
    if (claim !== undefined) {
      this.claims.add(hash, claim, entry?.version ?? this.store.floor(leafOf(hash)));
      if (entry?.deleted !== false)
        clearedAt = Math.max(this.clears.lastOf(key), this.takenOverAt[partitionOf(hash)]);
    }
    if (entry === undefined) {
      const floor = this.store.floor(leafOf(hash));
      return {
        held,
        restorable: this.store.isRestorable(hash),
        floor,
        clearedAt,
        version: 0,
        origin: 0,
        expiresAt: 0,
        deleted: false,
        pinned: false,
        size: 0,
        value: undefined,
      };
    }
    const { version, origin, expiresAt, deleted, pinned, size, value } = entry;
    return {
      held,
      restorable: false,
      floor: 0,
      clearedAt,
      version,
      origin,
      expiresAt,
      deleted,
      pinned,
      size,
      value,
    };
  }

  write(write: ReplicaWrite): WriteStatus {
    const { entry, mode } = write;
    if (mode === "copy") {
      if (!this.store.restore(entry)) this.adopt(entry);
    } else {
      if (this.claims.forbid(entry.hash, entry, this.takenOverAt[partitionOf(entry.hash)])) return "refused";
      if (mode === "conditional" && this.hasMovedOn(write)) return "refused";
      const outcome = this.store.put(entry);
      // A conditional write that has come this far is under a neighbour's floor: as if stored, and evicted at once.
      if (outcome === "older" && mode === "fresh") return "refused";
      if (outcome === "no-room") return "no-room";
      this.claims.onWrite(entry.hash, entry);
      if (this.feed.active) this.feed.stored(entry);
    }
    return this.ownership.held[partitionOf(entry.hash)] === 1 ? "accepted" : "noted";
  }

  /** This node's copies of the keys that another owner wants back: as many as one batch holds. */
  copiesOf(hashes: Set<number>): Entry[] {
    const copies: Entry[] = [];
    let bytes = 0;
    for (const hash of hashes) {
      if (bytes >= MAX_BATCH_BYTES) break;
      const entry = this.store.readByHash(hash);
      if (entry === undefined) continue;
      copies.push(entry);
      bytes += entry.size;
    }
    return copies;
  }

  /** Raises this node's mark to an existing write. Returns whether the copy was new here. */
  adopt(entry: Entry): boolean {
    const outcome = this.store.put(entry);
    this.claims.onWrite(entry.hash, entry);
    // With no room it is as if the copy had been stored, and evicted at once.
    if (outcome === "no-room") this.forget(entry.key, entry.hash, entry.version);
    if (this.feed.active && (outcome === "stored" || outcome === "no-room")) this.feed.stored(entry);
    return outcome === "stored";
  }

  /** Gives up a key, remembering that it had reached this version. */
  forget(key: string, hash: number, version: number): void {
    this.store.drop(key, hash);
    this.store.raiseFloor(leafOf(hash), version);
    this.claims.onWrite(hash, { version, origin: 0 });
  }

  /** From now on, the floors of these leaves stand for any key in them. */
  sealFloors(firstLeaf: number, leafCount: number): void {
    this.store.sealFloors(firstLeaf, leafCount);
    this.claims.forgetMarks();
  }

  /** This node has copied a partition from owners whose clocks had reached `version`. */
  takeOver(partition: number, version: number): void {
    this.takenOverAt[partition] = version;
    this.ownership.markCopied(partition);
  }

  /**
   * Whether the key may have had a write here that the conditional write has not seen. Holding the write
   * itself is not enough to deny that: it may have come by repair, over a rival's that this node had voted for.
   */
  private hasMovedOn({ entry, baseVersion, baseFloor }: ReplicaWrite): boolean {
    const copy = this.store.read(entry.key, entry.hash, NO_VALUE, false);
    if (copy !== undefined && compareStamps(copy, entry) !== 0) return copy.version > baseVersion;
    if (copy === undefined && this.store.floor(leafOf(entry.hash)) <= baseFloor) return false;
    return this.claims.markBefore(entry.hash, entry) > baseFloor;
  }
}

export function copyWrite(entry: Entry, trace = ""): ReplicaWrite {
  return { entry, mode: "copy", baseVersion: 0, baseFloor: 0, trace };
}

/** A copy that an owner reported, as an entry. */
export function toEntry(key: string, hash: number, copy: ReadReply): Entry {
  const { version, origin, expiresAt, deleted, pinned, size } = copy;
  return {
    key,
    hash,
    version,
    origin,
    expiresAt,
    deleted,
    pinned,
    size,
    value: deleted ? NO_BYTES : copy.value,
  };
}
