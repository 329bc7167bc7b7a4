import { readFileSync } from "node:fs";
import { CacheError, messageOf } from "../model/errors.js";
import { MIB } from "../model/limits.js";

const MAX_FILE_BYTES = 4 * MIB;

export function fileError(path: string, cause: string): CacheError {
  return new CacheError("BAD_REQUEST", `${path}: ${cause}`);
}

const READ_CAUSES: Record<string, string> = {
  ENOENT: "there is no such file",
  EACCES: "this user may not read it",
  EISDIR: "it is a directory, not a file",
};

export function readFileBytes(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw fileError(path, READ_CAUSES[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error));
  }
}

/** Settings start with an ASCII character, so a zero byte beside it gives UTF-16 away without a mark. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

/** UTF-8 or UTF-16, with or without a byte-order mark, with any line ends. A code page is not guessed. */
export function decodeText(bytes: Uint8Array, path: string): string {
  if (bytes.length > MAX_FILE_BYTES) throw fileError(path, "the file is larger than 4 MiB");
  const text = new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/^\uFEFF+/, "")
    .replace(/\r+\n|\r/g, "\n");
  const damagedAt = text.search(/[\uFFFD\0]/);
  if (damagedAt >= 0) {
    const line = text.slice(0, damagedAt).split("\n").length;
    throw fileError(path, `line ${line} is not UTF-8 or UTF-16 text; save the file as UTF-8`);
  }
  return text;
}

export function readTextFile(path: string): string {
  return decodeText(readFileBytes(path), path);
}
