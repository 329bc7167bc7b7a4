import { createHmac, randomBytes } from "node:crypto";
import { hasPlaceholder } from "../model/placeholders.js";
import { decodeText, fileError } from "./text-file.js";

const FINGERPRINT_KEY = randomBytes(32);

/**
 * Tokens are compared, and looked up, only by this keyed hash. A caller cannot predict it, so the time
 * that a comparison takes says nothing about how much of a guess was right.
 */
export function fingerprint(token: string): string {
  return createHmac("sha256", FINGERPRINT_KEY).update(token).digest("base64");
}

/** Whether it can travel in a header unchanged. */
export function isToken(text: string): boolean {
  return /^[!-~]{1,4096}$/.test(text);
}

export const TOKEN_FORM = "a token is 1 to 4,096 visible ASCII characters, with no spaces";

export const UNEXPANDED = "is a variable that nothing has expanded, and must not become the secret";

export function bearerToken(authorization: string | undefined): string | undefined {
  return authorization === undefined ? undefined : /^bearer +(\S+) *$/i.exec(authorization)?.[1];
}

/** Tokens, one to a line or between commas. Blank lines and `# comments` are skipped. */
export function parseTokenFile(bytes: Uint8Array, path: string): string[] {
  const tokens = decodeText(bytes, path)
    .split("\n")
    .flatMap((line, index) => {
      if (/^\s*#(\s|$)/.test(line)) return [];
      const found = line.split(",").flatMap((part) => part.trim() || []);
      if (!found.every(isToken)) throw fileError(path, `line ${index + 1}: ${TOKEN_FORM}`);
      if (found.some(hasPlaceholder))
        throw fileError(path, `line ${index + 1} ${UNEXPANDED}; write the token itself`);
      return found;
    });
  if (tokens.length === 0) throw fileError(path, "the file holds no token");
  return tokens;
}
