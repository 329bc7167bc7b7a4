import { currentRing, isMoving } from "../membership/layout.js";
import { isDown } from "../membership/roster.js";
import { CacheError } from "../model/errors.js";
import type { Engine } from "../replication/engine.js";
import { listCopies, spanFrom } from "../replication/listing.js";
import { CLUSTER_METRICS } from "../replication/metrics.js";
import { NO_VALUE } from "../replication/replica.js";
import { comparePositions, decodeCursor, encodeCursor } from "../replication/scan-cursor.js";
import {
  firstHashOf,
  firstLeafOf,
  LEAF_COUNT,
  leafOf,
  PARTITION_COUNT,
  partitionOf,
} from "../ring/partition.js";
import { ringPoints } from "../ring/ring.js";
import type { StoreLimits } from "../store/options.js";
import type { ClusterAdmin, LocalKey, NodeProgress, Page } from "./cluster-admin.js";

interface AdminParts {
  /** The node's present life. */
  engine(): Engine;
  drain(): Promise<void>;
  leave(): Promise<void>;
  remove(id: string, force: boolean): Promise<void>;
}

export class EngineAdmin implements ClusterAdmin {
  readonly metricDefinitions = CLUSTER_METRICS;
  private readonly parts: AdminParts;

  constructor(parts: AdminParts) {
    this.parts = parts;
  }

  progress(): NodeProgress {
    const engine = this.parts.engine();
    const { ownership, view } = engine.context;
    return {
      phase: engine.phase,
      waitingFor: engine.phase === "joining" ? engine.waitingFor() : "",
      partitionsOwned: ownership.ownedCount,
      partitionsHeld: ownership.ownedCount - ownership.missing.size,
      rebalancing: view.layout !== undefined && isMoving(view.layout),
    };
  }

  metrics(): Record<string, number> {
    const { counters, store, ownership, view } = this.parts.engine().context;
    const { tombstones, tombstonesPurged } = store.stats();
    const records = (view.layout?.seats ?? []).map(({ id }) => view.roster.records.get(id));
    const membersAlive = records.filter((record) => record !== undefined && !isDown(record)).length;
    const values: Record<string, number> = {
      ...counters,
      ...{ tombstones, tombstonesPurged, membersAlive },
      membersDown: records.length - membersAlive,
      transferPending: ownership.missing.size,
    };
    return Object.fromEntries(Object.keys(CLUSTER_METRICS).map((name) => [name, values[name]]));
  }

  ring(): { hash: number; owner: string }[] {
    const { view, hasher } = this.parts.engine().context;
    if (view.layout === undefined) return [];
    const points = ringPoints(currentRing(view.layout), view.layout.virtualNodes, hasher);
    return points.map(({ hash, node }) => ({ hash, owner: node.id }));
  }

  merkle(cursor: string, limit: number): Page<{ partition: number; hash: string }> {
    const { store, ownership } = this.parts.engine().context;
    const items: { partition: number; hash: string }[] = [];
    for (let partition = partitionOf(decodeCursor(cursor).hash); partition < PARTITION_COUNT; partition++) {
      if (ownership.held[partition] === 0) continue;
      if (items.length >= limit) return { items, nextCursor: cursorAt(firstLeafOf(partition)) };
      const halves = [...store.partitionDigests.subarray(2 * partition, 2 * partition + 2)];
      items.push({
        partition,
        hash: halves.map((half) => (half >>> 0).toString(16).padStart(8, "0")).join(""),
      });
    }
    return { items, nextCursor: "" };
  }

  localKeys(cursor: string, limit: number): Page<LocalKey> {
    const after = decodeCursor(cursor);
    const spans = [spanFrom(leafOf(after.hash))];
    for (let p = partitionOf(after.hash) + 1; p < PARTITION_COUNT; p++) spans.push(spanFrom(firstLeafOf(p)));
    const request = {
      spans,
      prefix: "",
      match: "",
      maxValueBytes: NO_VALUE,
      maxEntries: limit + 1,
      sealsFloors: false,
    };
    const { entries, endLeaf } = listCopies(this.parts.engine().context, request);
    const rest = entries.filter((entry) => comparePositions(entry, after) > 0).sort(comparePositions);
    return {
      items: rest
        .slice(0, limit)
        .map(({ key, hash, version, deleted }) => ({ key, partition: partitionOf(hash), version, deleted })),
      nextCursor: rest.length > limit ? encodeCursor(rest[limit - 1]) : cursorAt(endLeaf),
    };
  }

  setLimits(limits: Partial<StoreLimits>): StoreLimits {
    const { store } = this.parts.engine().context;
    const now = store.stats();
    const wanted = { maxBytes: limits.maxBytes ?? now.maxBytes, capacity: limits.capacity ?? now.capacity };
    for (const [name, value] of Object.entries(wanted)) {
      if (!Number.isSafeInteger(value) || value < 0) {
        throw new CacheError("BAD_REQUEST", `${name} must be a whole number, 0 or more; got ${value}`);
      }
    }
    store.setLimits(wanted);
    this.triggerEviction();
    return wanted;
  }

  triggerEviction(): void {
    this.parts.engine().sweeper.run("evict");
  }

  triggerExpiration(): void {
    this.parts.engine().sweeper.run("expire");
  }

  drain(): Promise<void> {
    return this.parts.drain();
  }

  leave(): Promise<void> {
    return this.parts.leave();
  }

  remove(id: string, { force }: { force: boolean }): Promise<void> {
    return this.parts.remove(id, force);
  }
}

function cursorAt(leaf: number): string {
  return leaf === LEAF_COUNT ? "" : encodeCursor({ hash: firstHashOf(leaf), key: "" });
}
