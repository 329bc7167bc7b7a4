import { compileGlob } from "../model/glob.js";
import { MIB } from "../model/limits.js";
import { firstLeafOf, LEAF_COUNT, LEAVES_PER_PARTITION, partitionOfLeaf } from "../ring/partition.js";
import type { Context } from "./context.js";
import type { ListReply, ListRequest, Span } from "./messages.js";

/** One request is one slice of work: it ends at the next step past either of these. */
const MAX_EXAMINED = 5_000;
export const MAX_LIST_BYTES = MIB;
const MAX_STEP_ENTRIES = 512;

/** A partition, from one of its leaves to its end. */
export function spanFrom(firstLeaf: number): Span {
  return { firstLeaf, leafCount: firstLeafOf(partitionOfLeaf(firstLeaf) + 1) - firstLeaf };
}

/** What is left of some spans from a leaf on. */
export function spansFrom(spans: readonly Span[], leaf: number): Span[] {
  return spans.flatMap((span) => {
    const leafCount = span.firstLeaf + span.leafCount - leaf;
    return span.firstLeaf >= leaf ? span : leafCount > 0 ? { firstLeaf: leaf, leafCount } : [];
  });
}

/** This node's copies in the leaves asked for. It always covers at least one leaf, and only whole ones. */
export function listCopies(
  { store, ownership, replica }: Pick<Context, "store" | "ownership" | "replica">,
  request: ListRequest,
): ListReply {
  const reply: ListReply = { endLeaf: LEAF_COUNT, unheld: [], floors: [], entries: [] };
  const matches = request.match === "" ? undefined : compileGlob(request.match);
  const stepEntries = Math.min(MAX_STEP_ENTRIES, request.maxEntries);
  let examined = 0;
  let bytes = 0;
  let previous = -1;
  for (const { firstLeaf, leafCount } of request.spans) {
    if (request.sealsFloors) replica.sealFloors(firstLeaf, leafCount);
    const partition = partitionOfLeaf(firstLeaf);
    const size = store.partitionSize(partition);
    const endLeaf = firstLeaf + leafCount;
    const step = Math.max(1, Math.floor((LEAVES_PER_PARTITION * stepEntries) / size));
    for (let leaf = firstLeaf; size > 0 && leaf < endLeaf && reply.endLeaf === LEAF_COUNT; leaf += step) {
      const count = Math.min(step, endLeaf - leaf);
      for (const entry of store.list(leaf, count, request.maxValueBytes)) {
        examined++;
        if (!entry.key.startsWith(request.prefix) || matches?.(entry.key) === false) continue;
        reply.entries.push(entry);
        bytes += entry.key.length + (entry.value?.length ?? 0);
      }
      if (reply.entries.length >= request.maxEntries || examined >= MAX_EXAMINED || bytes >= MAX_LIST_BYTES) {
        reply.endLeaf = leaf + count;
      }
    }
    // Read after the entries, since listing can expire one and so raise a floor.
    const versions = store.floors(partition);
    if (partition === previous && reply.floors.at(-1)?.partition === partition) reply.floors.pop();
    if (versions.length > 0) reply.floors.push({ partition, versions });
    if (partition !== previous && ownership.held[partition] === 0) reply.unheld.push(partition);
    previous = partition;
    examined += versions.length >> 3;
    if (examined >= MAX_EXAMINED) reply.endLeaf = Math.min(reply.endLeaf, endLeaf);
    if (reply.endLeaf < LEAF_COUNT) break;
  }
  return reply;
}
