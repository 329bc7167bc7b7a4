import { CacheError } from "../model/errors.js";
import { MAX_KEY_BYTES } from "../model/limits.js";

/** A place in the order of scans: by hash, then by key. It does not depend on who owns what. */
export interface Position {
  hash: number;
  /** Empty comes before every key of the hash. */
  key: string;
}

const CURSOR = /^([0-9a-f]{8})([\w-]*)$/;

export function comparePositions(a: Position, b: Position): number {
  return a.hash - b.hash || (a.key < b.key ? -1 : a.key > b.key ? 1 : 0);
}

export function encodeCursor({ hash, key }: Position): string {
  return hash.toString(16).padStart(8, "0") + Buffer.from(key).toString("base64url");
}

export function decodeCursor(cursor: string): Position {
  if (cursor === "") return { hash: 0, key: "" };
  const parts = cursor.length <= 2 * MAX_KEY_BYTES ? CURSOR.exec(cursor) : null;
  const position = parts && {
    hash: parseInt(parts[1], 16),
    key: Buffer.from(parts[2], "base64url").toString(),
  };
  if (position !== null && encodeCursor(position) === cursor) return position;
  throw new CacheError(
    "BAD_REQUEST",
    "the cursor is not one that a scan returned; leave it empty to start over",
  );
}
