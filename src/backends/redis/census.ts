import { CacheError } from "../../model/errors.js";
import type { BackendStats } from "../backend.js";
import { namespaceOf, patternOf } from "./layout.js";
import type { Link } from "./link.js";
import { MAX_SCAN_COUNT } from "./scan.js";
import { describeMaster, untilMastersKnown, type Reach } from "./walk.js";

/** For each master. Beyond these the figures are scaled up from what was seen, which SCAN makes a fair sample. */
const MAX_EXAMINED_KEYS = 250_000;
const MAX_MEASURED_KEYS = 5_000;

export type Census = Pick<BackendStats, "entries" | "bytes" | "evictions" | "expirations" | "maxBytes">;

/**
 * Counts what is under the prefix. No running total could follow Redis's expiry and eviction, so it has
 * to look. It opens no key, since that would count as a use and spoil Redis's choice of what to evict.
 */
export async function takeCensus(reach: Reach): Promise<Census> {
  await untilMastersKnown(reach);
  const counting = [...reach.servers.masters.values()].map((link) =>
    reach.servers.hasSlots(link) ? censusOf(reach, link) : censusIfMaster(reach, link),
  );
  const parts = (await Promise.all(counting)).filter((part) => part !== undefined);
  const sum = (name: keyof Census): number =>
    Math.round(parts.reduce((total, part) => total + part[name], 0));
  return {
    entries: sum("entries"),
    bytes: sum("bytes"),
    evictions: sum("evictions"),
    expirations: sum("expirations"),
    maxBytes: parts.some((part) => part.maxBytes === 0) ? 0 : sum("maxBytes"),
  };
}

/** A new replica passes for a master without slots until the news has spread, and holds copies by then. */
async function censusIfMaster(reach: Reach, link: Link): Promise<Census | undefined> {
  try {
    const part = await censusOf(reach, link);
    return (await describeMaster(reach.waits, link)) && part;
  } catch (error) {
    // The news closes its link.
    if ([...reach.servers.masters.values()].includes(link)) throw error;
    return undefined;
  }
}

async function censusOf({ settings, waits }: Reach, link: Link): Promise<Census> {
  const pattern = patternOf(namespaceOf(settings.prefix));
  let cursor = "0";
  let examined = 0;
  let entries = 0;
  let measured = 0;
  let measuredBytes = 0;
  do {
    const command = ["SCAN", cursor, "MATCH", pattern, "COUNT", String(MAX_SCAN_COUNT)];
    const [next, keys] = await waits.ask<[Buffer, Buffer[]]>(link, command);
    cursor = String(next);
    examined += MAX_SCAN_COUNT;
    entries += keys.length;
    if (entries - keys.length >= MAX_MEASURED_KEYS) continue;
    const sizes = keys.map((key) =>
      waits.ask<number | null>(link, ["MEMORY", "USAGE", key]).catch(unlessUnmeasurable),
    );
    for (const size of await Promise.all(sizes)) {
      if (size === null) continue;
      measured++;
      measuredBytes += size;
    }
  } while (cursor !== "0" && examined < MAX_EXAMINED_KEYS);
  if (cursor !== "0") entries *= Math.max(1, (await waits.ask<number>(link, ["DBSIZE"])) / examined);

  const info = await waits.ask<Buffer>(link, ["INFO"]).then(String, unlessForbidden);
  const field = (name: string): number => Number(new RegExp(`^${name}:(\\d+)`, "m").exec(info)?.[1] ?? 0);
  return {
    entries,
    bytes: measured === 0 ? 0 : (measuredBytes * entries) / measured,
    evictions: field("evicted_keys"),
    expirations: field("expired_keys"),
    maxBytes: field("maxmemory"),
  };
}

/**
 * A key that has gone to another master is UNAVAILABLE here, and some managed services forbid MEMORY.
 * A lost connection fails the next command too.
 */
function unlessUnmeasurable(error: unknown): null {
  if (error instanceof CacheError && ["UNAVAILABLE", "FORBIDDEN"].includes(error.code)) return null;
  throw error;
}

/** INFO is in Redis's @dangerous category, which many users are denied. */
function unlessForbidden(error: unknown): string {
  if (error instanceof CacheError && error.code === "FORBIDDEN") return "";
  throw error;
}
