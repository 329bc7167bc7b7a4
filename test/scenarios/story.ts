import { expect, onTestFinished } from "vitest";
import { simulate, type SimulatedCluster, type SimulationOptions } from "../sim/simulate.js";

/** A simulated cluster whose whole history must also satisfy the checkers when the test ends. */
export async function checkedCluster(options: SimulationOptions): Promise<SimulatedCluster> {
  const cluster = await simulate(options);
  onTestFinished(() => expect(cluster.violations()).toEqual([]));
  return cluster;
}

/** Nothing but a read may bring an owner up to date. */
export const NO_CATCHING_UP = { hintTtlMs: 0, repairIntervalMs: 0 };

export const MISS_EVERYWHERE = [undefined, undefined, undefined];

/** Each key is given itself as its value. */
export async function fill(cluster: SimulatedCluster, count: number, prefix = "k"): Promise<string[]> {
  const keys = Array.from({ length: count }, (_, i) => `${prefix}${i}`);
  await Promise.all(keys.map((key) => cluster.set(key, key)));
  return keys;
}

export function readAll(cluster: SimulatedCluster, keys: string[], via?: string) {
  return Promise.all(keys.map((key) => cluster.get(key, { via })));
}

/** The first key of which this is true. */
export function keyWhere(test: (key: string) => boolean): string {
  for (let i = 0; i < 100_000; i++) if (test(`key${i}`)) return `key${i}`;
  throw new Error(`no key has ${String(test)}`);
}

/** The keys of which all these nodes are owners. */
export function ownedBy(cluster: SimulatedCluster, keys: string[], names: string[]): string[] {
  return keys.filter((key) => names.every((name) => cluster.owners(key).includes(name)));
}

export function membersSeenBy(cluster: SimulatedCluster, name: string) {
  return cluster.node(name).backend.topology().members;
}
