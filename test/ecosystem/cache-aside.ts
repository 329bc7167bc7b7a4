import { setTimeout as sleep } from "node:timers/promises";
import type { SharedCache } from "../../src/cache/shared/shared-cache.js";
import { messageOf } from "../../src/model/errors.js";

const ROWS = 4;
const PAUSE_MS = 20;
/** A reader changes its row once in this many reads. */
const READS_PER_UPDATE = 7;

/**
 * Applications that read a database's rows through `getOrLoad`, and delete a row's key when they change
 * it. Once that delete is acknowledged, none of them may get an earlier revision of the row.
 */
export class CacheAside {
  /** Calls that failed, and reads that were stale. */
  readonly problems: string[] = [];
  /** Reads that the cache answered. */
  hits = 0;
  private readonly loops: Promise<void>[];
  private running = true;

  constructor(clients: SharedCache<string>[]) {
    const rows = Array.from({ length: ROWS }, (_, i) => ({ key: `row:${i}`, revision: 0, invalidated: 0 }));
    this.loops = rows.flatMap((row) => clients.map((client) => this.keepReading(client, row)));
  }

  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.loops);
  }

  private async keepReading(client: SharedCache<string>, row: Row): Promise<void> {
    for (let step = 1; this.running; step++) {
      try {
        await this.read(client, row);
        if (step % READS_PER_UPDATE === 0) await update(client, row);
      } catch (error) {
        this.problems.push(`${row.key}: ${messageOf(error)}`);
      }
      await sleep(PAUSE_MS);
    }
  }

  private async read(client: SharedCache<string>, row: Row): Promise<void> {
    const { key, invalidated } = row;
    let loaded = false;
    const load = () => {
      loaded = true;
      // The answer is slow to arrive, so that updates overtake it.
      return sleep(PAUSE_MS, String(row.revision));
    };
    const revision = Number(await client.getOrLoad(key, load));
    if (!(revision >= invalidated)) throw new Error(`read revision ${revision} after ${invalidated}`);
    if (!loaded) this.hits++;
  }
}

interface Row {
  key: string;
  revision: number;
  /** The latest revision whose delete was acknowledged. */
  invalidated: number;
}

async function update(client: SharedCache<string>, row: Row): Promise<void> {
  const revision = ++row.revision;
  await client.delete(row.key);
  row.invalidated = Math.max(row.invalidated, revision);
}
