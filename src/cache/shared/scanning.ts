import type { Item } from "../../model/operation.js";
import { parseScanRequest } from "../../model/validate.js";
import { CALL_OPTIONS, type CallOptions } from "./call-options.js";
import type { Dispatcher } from "./dispatcher.js";

/** `timeoutMs` applies to each page. */
export interface ScanOptions extends CallOptions {
  prefix?: string;
  /** A glob over the whole key: `*`, `?`, `[a-z]`, and `\` to escape. */
  match?: string;
  /** The most keys to fetch at a time. */
  pageSize?: number;
}

export const SCAN_OPTIONS = ["prefix", "match", "pageSize", ...CALL_OPTIONS];

/** Fetches a page only when the one before it has been consumed. */
export async function* scanPages<V>(
  dispatcher: Dispatcher<V>,
  options: ScanOptions,
  withValues: boolean,
): AsyncGenerator<Item[], void> {
  const request = parseScanRequest({ ...options, limit: options.pageSize, withValues });
  let cursor = "";
  do {
    const page = await dispatcher.query(options, "not-applied", () =>
      dispatcher.backend.scan({ ...request, cursor }),
    );
    yield page.items;
    cursor = page.nextCursor;
  } while (cursor !== "");
}
