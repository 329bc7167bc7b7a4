import dns from "node:dns";
import { setTimeout } from "../model/real-timers.js";

const lookups = new Map<string, Promise<string[]>>();

/**
 * The IP addresses of a host. A slow look-up outlasts the connection attempt that began it, so the next
 * attempt joins it, and its answer is kept for as long again as it took.
 */
export function lookUp(host: string): Promise<string[]> {
  const known = lookups.get(host);
  if (known !== undefined) return known;
  const startMs = performance.now();
  const lookup = new Promise<string[]>((resolve, reject) => {
    dns.lookup(host, { all: true }, (error, found) =>
      error ? reject(error) : resolve(found.map(({ address }) => address)),
    );
  });
  const forget = (): boolean => lookups.delete(host);
  lookups.set(host, lookup);
  lookup.then(() => setTimeout(forget, performance.now() - startMs).unref(), forget);
  return lookup;
}
