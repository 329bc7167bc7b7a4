import { timeOfVersion } from "../model/version.js";
import type { View } from "../membership/view.js";
import { NO_BYTES, type Item } from "../model/operation.js";
import type { KeyHasher } from "../ring/partition.js";
import type { Entry } from "../store/entry.js";

/** An entry without its key, as owners report it. */
export type Copy = Omit<Entry, "key" | "hash">;

export function isLive(copy: Copy, nowMs: number): boolean {
  return !copy.deleted && (copy.expiresAt === 0 || nowMs < copy.expiresAt);
}

const REFRESH_MS = 1_000;

/** Presents copies to callers: origins by name, and times on this node's wall clock. */
export class ItemMaker {
  private readonly view: View;
  private readonly hasher: KeyHasher;
  private names = new Map<number, string>();
  private wallOffsetMs = 0;
  private refreshedAt = -Infinity;

  constructor(view: View, hasher: KeyHasher) {
    this.view = view;
    this.hasher = hasher;
  }

  /** The members, or the cluster's time, may have changed. */
  invalidate(): void {
    this.refreshedAt = -Infinity;
  }

  make(key: string, copy: Copy, withValue: boolean, nowMs: number): Item {
    if (nowMs - this.refreshedAt > REFRESH_MS) this.refresh(nowMs);
    const expires = copy.expiresAt !== 0;
    return {
      key,
      value: withValue ? copy.value! : NO_BYTES,
      size: copy.size,
      version: copy.version,
      // A node that was gone before this one joined is known only by its hash.
      origin: this.names.get(copy.origin) ?? copy.origin.toString(16),
      ttlMs: expires ? Math.ceil(copy.expiresAt - nowMs) : 0,
      expiresAtMs: expires ? copy.expiresAt + this.wallOffsetMs : 0,
      updatedAtMs: Math.max(0, timeOfVersion(copy.version) + this.wallOffsetMs),
      pinned: copy.pinned,
    };
  }

  private refresh(nowMs: number): void {
    const { env, clock, roster } = this.view;
    this.refreshedAt = nowMs;
    const offsetMs = Math.round(env.wallClock() - clock.now());
    // Rounding alone must not make an entry's times flicker.
    if (Math.abs(offsetMs - this.wallOffsetMs) > 2) this.wallOffsetMs = offsetMs;
    this.names = new Map([...roster.records.keys()].map((id) => [this.hasher(id), id]));
  }
}
