import { MAX_SCAN_PAGE_BYTES } from "../model/limits.js";
import { newOperation, type Consistency, type Item } from "../model/operation.js";
import type { ScanPage, ScanRequest } from "../model/queries.js";
import { firstHashOf, LEAF_COUNT, leafOf } from "../ring/partition.js";
import type { Entry } from "../store/entry.js";
import type { Context } from "./context.js";
import { isLive } from "./items.js";
import type { Router } from "./router.js";
import { comparePositions, decodeCursor, encodeCursor } from "./scan-cursor.js";
import { anyCopy, type Findings } from "./survey.js";
import { surveyFrom } from "./traversal.js";
import { newestOf, vouchersFor } from "./verdict.js";

/** A page that matches little is returned short after this much work. */
const MAX_SURVEYS = 8;
const ITEM_OVERHEAD_BYTES = 64;

/** One page of the keys that a read would find, in order of hash. */
export async function scan(context: Context, router: Router, request: ScanRequest): Promise<ScanPage> {
  const { prefix, match, limit, withValues } = request;
  const consistency = request.consistency ?? context.options.readConsistency;
  const page: Entry[] = [];
  const finish = async (nextCursor: string): Promise<ScanPage> => ({
    items: await (withValues ? readValues(router, page, consistency) : describe(context, page)),
    nextCursor,
  });
  let after = decodeCursor(request.cursor);
  let bytes = 0;
  for (let surveys = 0; surveys < MAX_SURVEYS; surveys++) {
    const query = { prefix, match, maxEntries: limit - page.length + 1 };
    const { findings, endLeaf } = await surveyFrom(context, leafOf(after.hash), query, consistency);
    const nowMs = context.clock.now();
    const entries = findings.flatMap((found) => readable(found, consistency, nowMs)).sort(comparePositions);
    for (const entry of entries) {
      if (comparePositions(entry, after) <= 0) continue;
      bytes += Buffer.byteLength(entry.key) + (withValues ? entry.size : 0) + ITEM_OVERHEAD_BYTES;
      if (page.length >= limit || (page.length > 0 && bytes > MAX_SCAN_PAGE_BYTES)) {
        return finish(encodeCursor(page.at(-1)!));
      }
      page.push(entry);
    }
    if (endLeaf === LEAF_COUNT) return finish("");
    after = { hash: firstHashOf(endLeaf), key: "" };
  }
  return finish(encodeCursor(after));
}

function readable(found: Findings, consistency: Consistency, nowMs: number): Entry[] {
  const entries: Entry[] = [];
  for (const copies of found.keys?.values() ?? []) {
    const marks = found.marks(copies, anyCopy(copies).hash);
    const newest = copies[newestOf(marks)]!;
    const vouched =
      consistency === "one" || found.owners.isMajority(vouchersFor(marks, newest) & found.holders);
    if (vouched && isLive(newest, nowMs)) entries.push(newest);
  }
  return entries;
}

function describe({ items, clock }: Context, page: Entry[]): Promise<Item[]> {
  const nowMs = clock.now();
  const live = page.filter((entry) => isLive(entry, nowMs));
  return Promise.resolve(live.map((entry) => items.make(entry.key, entry, false, nowMs)));
}

/** By ordinary reads, so a key that has gone in the meantime is left out. */
async function readValues(router: Router, page: Entry[], consistency: Consistency): Promise<Item[]> {
  const results = await Promise.all(
    page.map(({ key }) => router.run({ ...newOperation("get", key), consistency })),
  );
  return results.flatMap(({ item }) => item ?? []);
}
