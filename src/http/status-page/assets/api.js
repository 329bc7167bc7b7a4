/**
 * @typedef {{ id: string, address: string, zone: string, state: string, phase: string, primaries: number, copies: number }} Member
 * @typedef {{ cluster: string, node: string, generation: string, epoch: number, replication: number, partitions: number, members: Member[] }} Overview
 * @typedef {{ buckets: { upToMs: number, count: number }[], maxMs: number }} Histogram
 * @typedef {object} Stats
 * @property {boolean} ready
 * @property {string} [phase]
 * @property {string} [waitingFor]
 * @property {number} [partitionsOwned]
 * @property {number} [partitionsHeld]
 * @property {boolean} [rebalancing]
 * @property {number} hits
 * @property {number} misses
 * @property {number} evictions
 * @property {number} entries
 * @property {number} bytes
 * @property {number} maxBytes
 * @property {number} uptimeMs
 * @property {Record<string, number>} requests
 * @property {Record<string, Record<string, number>>} requestErrors
 * @property {Record<string, Histogram>} requestDurationMs
 */

const TOKEN_ITEM = "hypercache-token";
/** Longer than the node's own deadlines, so that its reason is shown when Redis or a quorum is silent. */
const TIMEOUT_MS = 12_000;

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN_ITEM) !== null;
export const forgetToken = () => sessionStorage.removeItem(TOKEN_ITEM);
export const keepToken = (/** @type {string} */ token) => sessionStorage.setItem(TOKEN_ITEM, token);

/**
 * Paths are relative, so that the page also works under a proxy's prefix.
 * @template Body
 * @param {string} path
 * @returns {Promise<Body>}
 */
export async function get(path) {
  const token = sessionStorage.getItem(TOKEN_ITEM);
  if (token !== null && !/^[ -~]+$/.test(token))
    throw new Refusal(401, "a token holds only ASCII characters");
  const response = await fetch(path, {
    headers: token === null ? {} : { Authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.ok) return response.json();
  const { error = response.statusText } = await response.json().catch(() => ({}));
  throw new Refusal(response.status, error);
}

/** @param {unknown} error */
export function explain(error) {
  return error instanceof Refusal ? error.message : "the node does not answer";
}
