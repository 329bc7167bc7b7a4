import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { LocalCluster } from "../../src/node/local/local-cluster.js";
import type { LocalNode } from "../../src/node/local/local-node.js";
import type { Flags, ProcessOptions } from "../../src/node/local/node-process.js";
import { isolated } from "../isolate.js";
import { profileArgs } from "../profile.js";
import { startRedis } from "../redis-server.js";
import type { Settings } from "../suite.js";
import { fill } from "./client.js";
import type { DataShape } from "./data-set.js";
import type { Target } from "./drivers.js";

export const CLIENT = new URL("client.js", import.meta.url).href;

/** Running servers, and how a client reaches them. */
export interface System extends AsyncDisposable {
  name: string;
  target: Target;
  pids: number[];
}

export interface HyperCacheSystem extends System {
  cluster: LocalCluster;
}

export function scaled(count: number, { scale }: Settings): number {
  return Math.ceil(count * scale);
}

/** Real `hypercache serve` processes, with default settings but for `flags`. */
export async function hyperCache(
  nodes: number,
  flags: Flags = {},
  options: ProcessOptions = {},
): Promise<HyperCacheSystem> {
  const cluster = await new LocalCluster(flags, () => ({
    ...options,
    nodeArgs: [...(options.nodeArgs ?? []), ...profileArgs()],
  })).start(nodes);
  return {
    name: "HyperCache",
    cluster,
    target: { client: "hypercache", endpoints: cluster.endpoints },
    get pids() {
      return cluster.nodes.map((node) => node.process.pid);
    },
    [Symbol.asyncDispose]: () => cluster.close(),
  };
}

export async function redis(replicas = 0): Promise<System & { url: string }> {
  const server = await startRedis(replicas);
  return { ...server, name: "Redis", target: { client: "redis", url: server.url } };
}

/** One node that can tell its longest event-loop stall since it was last asked. */
export async function probedNode(flags: Flags): Promise<HyperCacheSystem & { stallMs(): Promise<number> }> {
  const children: ChildProcess[] = [];
  const system = await hyperCache(1, flags, {
    nodeArgs: ["--import", new URL("stall-probe.js", import.meta.url).href],
    onSpawn: (child) => children.push(child),
  });
  async function stallMs(): Promise<number> {
    children[0].send("stall");
    const signal = AbortSignal.timeout(30_000);
    const [reply] = (await once(children[0], "message", { signal })) as [{ longestStallMs: number }];
    return reply.longestStallMs;
  }
  return { ...system, stallMs };
}

export function load({ target }: Pick<System, "target">, shape: DataShape): Promise<void> {
  return isolated(CLIENT, fill, target, shape);
}

/** One figure from a management route. */
export async function figureFrom(node: LocalNode, route: string, name: string): Promise<number> {
  const response = await fetch(`http://${node.addresses.management}${route}`);
  const value = ((await response.json()) as Record<string, unknown>)[name];
  if (typeof value !== "number") throw new Error(`${route} of ${node.id} has no figure "${name}"`);
  return value;
}

export function entriesOn(node: LocalNode): Promise<number> {
  return figureFrom(node, "/stats", "entries");
}
