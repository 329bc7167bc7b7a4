import { toCacheError, withUnknownOutcome } from "../../model/errors.js";
import { compileGlob } from "../../model/glob.js";
import { MAX_SCAN_PAGE_BYTES } from "../../model/limits.js";
import { newOperation, type Item, type Operation, type Result } from "../../model/operation.js";
import type { ScanPage, ScanRequest } from "../../model/queries.js";
import { nowMs } from "./clock.js";
import type { Dispatcher } from "./dispatcher.js";
import { decodeCursor, encodeCursor, startPosition } from "./scan-cursor.js";
import { Action, Change } from "./script.js";
import { Walk, type Reach } from "./walk.js";

/** Keeps one SCAN to about a millisecond of Redis's time. */
export const MAX_SCAN_COUNT = 1_000;
/** After so many a page is returned even if it is empty, so that one call's work is bounded. */
const MAX_STEPS_A_PAGE = 100;

/**
 * SCAN cannot be told to stop at a number of keys or bytes, and its cursor cannot point inside a reply.
 * So a reply that does not fit is left for the next page, or asked for again in smaller pieces.
 */
export async function scanPage(
  reach: Reach,
  dispatcher: Dispatcher,
  request: ScanRequest,
): Promise<ScanPage> {
  const { limit, withValues } = request;
  const matches = compileGlob(request.match);
  const walk = new Walk(reach, request.prefix, decodeCursor(request.cursor, reach.settings.cluster));
  const { position } = walk;
  const read = async (keys: string[], action: Action): Promise<Item[]> =>
    (await runAll(reach, dispatcher, keys, action)).flatMap((result) => result.item ?? []);
  const bytesOf = (item: Item): number => Buffer.byteLength(item.key) + (withValues ? item.size : 0);

  const items: Item[] = [];
  let roomBytes = MAX_SCAN_PAGE_BYTES;
  let count = position.partial === undefined ? Math.min(Math.ceil(limit / 2), MAX_SCAN_COUNT) : 1;
  let mayGrow = true;
  for (let steps = 0; steps < MAX_STEPS_A_PAGE && !walk.isComplete && items.length < limit; steps++) {
    const step = await walk.peek(count);
    // Only a reply that ends where the earlier one did is sure to hold no key that was not on offer then.
    const after = position.partial?.[0] === step.nextCursor ? position.partial[1] : "";
    const keys = [...new Set(step.keys)].filter((key) => key > after && matches(key)).sort();
    const found = await read(keys, Action.inspect);

    let fitting = 0;
    let bytes = 0;
    for (; fitting < Math.min(found.length, limit - items.length); fitting++) {
      const next = bytes + bytesOf(found[fitting]);
      if (next > roomBytes && items.length + fitting > 0) break;
      bytes = next;
    }
    if (fitting < found.length && (count > 1 || items.length > 0)) {
      if (count === 1) break;
      count = Math.max(1, Math.floor((count * fitting) / found.length / 2));
      mayGrow = false;
      continue;
    }

    const taken = found.slice(0, fitting);
    const takenKeys = taken.map((item) => item.key);
    items.push(...(withValues ? await read(takenKeys, Action.get) : taken));
    roomBytes -= bytes;
    if (fitting < found.length) {
      position.partial = [step.nextCursor, takenKeys[fitting - 1]];
      break;
    }
    await walk.advance(step);
    if (mayGrow && found.length === 0) count = Math.min(4 * count, MAX_SCAN_COUNT);
  }
  return { items, nextCursor: walk.isComplete ? "" : encodeCursor(position) };
}

export async function clearPrefix(reach: Reach, dispatcher: Dispatcher, prefix: string): Promise<void> {
  const walk = new Walk(reach, prefix, startPosition(reach.settings.cluster));
  let hasBegun = false;
  try {
    while (!walk.isComplete) {
      const step = await walk.peek(MAX_SCAN_COUNT);
      hasBegun ||= step.keys.length > 0;
      await runAll(reach, dispatcher, step.keys, Action.purge);
      await walk.advance(step);
    }
  } catch (thrown) {
    throw hasBegun ? withUnknownOutcome(toCacheError(thrown)) : thrown;
  }
  // Every watcher listens to every master. They have heard of each key, so this need not succeed.
  const link = [...reach.servers.masters.values()].find((each) => each.isReady);
  await (link && reach.waits.ask(link, ["PUBLISH", link.channel, Buffer.of(Change.clear)]).catch(() => 0));
}

/** Through the dispatcher, which follows a key that has moved since SCAN named it. */
function runAll(reach: Reach, dispatcher: Dispatcher, keys: string[], action: Action): Promise<Result[]> {
  const deadlineMs = nowMs() + reach.settings.timeoutMs;
  const run = (op: Operation): Promise<Result> =>
    new Promise((resolve, reject) => {
      op.metadataOnly = action === Action.inspect;
      dispatcher.submit(op, action, deadlineMs, (_, result) =>
        result.error === undefined ? resolve(result) : reject(result.error),
      );
    });
  return Promise.all(keys.map((key) => run(newOperation(action === Action.purge ? "delete" : "get", key))));
}
