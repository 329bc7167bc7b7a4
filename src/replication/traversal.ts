import { DEFAULT_CALL_TIMEOUT_MS } from "../model/limits.js";
import type { Consistency } from "../model/operation.js";
import { firstLeafOf, LEAF_COUNT, PARTITION_COUNT, partitionOfLeaf } from "../ring/partition.js";
import { mayRegainLease, noQuorumError, standingError } from "./availability.js";
import type { Context } from "./context.js";
import { spanFrom } from "./listing.js";
import type { Owners } from "./owners.js";
import { survey, type Survey, type SurveyQuery } from "./survey.js";

const RETRY_MS = 50;
const MAX_TRIES = 30;
/** A connection that has merely dropped is made again within these. */
const TRIES_WHILE_UNREACHABLE = 10;
/** Owners stop after a slice of work, so asking for much more than this only makes the request long. */
const EXPECTED_ENTRIES = 8_000;

/**
 * Tries something that needs a quorum of many partitions until it has them. An attempt names the
 * owners that let it down, or nothing if the layout changed under it.
 */
export async function insist<T>(
  context: Context,
  consistency: Consistency,
  attempt: () => Promise<{ value: T } | { lacking: Owners | undefined }>,
): Promise<T> {
  for (let tries = 1; ; tries++) {
    const error = standingError(context, consistency);
    if (error !== undefined && (tries >= MAX_TRIES || !mayRegainLease(context))) throw error;
    const outcome = error === undefined ? await attempt() : { lacking: undefined };
    if ("value" in outcome) return outcome.value;
    const { lacking } = outcome;
    if (tries >= triesFor(lacking, consistency)) {
      context.counters.quorumFailures++;
      throw noQuorumError(lacking ?? context.ownership.groups[0], consistency);
    }
    await context.env.sleep(RETRY_MS);
  }
}

function triesFor(lacking: Owners | undefined, consistency: Consistency): number {
  if (lacking === undefined || lacking.canReach(consistency)) return MAX_TRIES;
  return lacking.mayReach(consistency) ? DEFAULT_CALL_TIMEOUT_MS / RETRY_MS : TRIES_WHILE_UNREACHABLE;
}

/** The next stretch of the key space from a leaf on, with a quorum behind each partition in it. */
export function surveyFrom(
  context: Context,
  leaf: number,
  query: SurveyQuery,
  consistency: Consistency,
): Promise<Survey> {
  return insist<Survey>(context, consistency, async () => {
    const { entries, tombstones } = context.store.stats();
    const perPartition = (entries + tombstones) / Math.max(1, context.ownership.ownedCount);
    const first = partitionOfLeaf(leaf);
    const end = Math.min(PARTITION_COUNT, first + Math.ceil(EXPECTED_ENTRIES / perPartition));
    const spans = [spanFrom(leaf)];
    for (let partition = first + 1; partition < end; partition++)
      spans.push(spanFrom(firstLeafOf(partition)));

    const result = await context.surveys.run(() => survey(context, spans, query));
    const short = result?.findings.find(
      (found) => !found.owners.isQuorum(found.holders, found.answered, consistency),
    );
    if (result === undefined || short !== undefined) return { lacking: short?.owners };
    return {
      value: { findings: result.findings, endLeaf: Math.min(result.endLeaf, firstLeafOf(end), LEAF_COUNT) },
    };
  });
}
