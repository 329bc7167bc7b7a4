import { LOOPBACK, reservePort } from "../../src/node/local/ports.js";

/** A loopback port that stays this process's, through restarts of whatever listens on it. */
export function freePort(): Promise<number> {
  return reservePort();
}

export async function freeAddress(): Promise<string> {
  return `${LOOPBACK}:${await reservePort()}`;
}
