import { beforeAll, describe, expect, onTestFailed, onTestFinished, test } from "vitest";
import { type CacheError, connect } from "../../clients/typescript/src/index.js";
import type { SharedCache } from "../../src/cache/shared/shared-cache.js";
import { judge } from "../chaos/judge.js";
import { CLIENT, Workload } from "../chaos/workload.js";
import { type Call, describeCall, describeViolation, type Interval, overlaps } from "../checkers/history.js";
import { untilViewsAgree } from "../node/steady-cluster.js";
import { Random } from "../sim/world/random.js";
import { eventually } from "../support/eventually.js";
import { type LocalCluster, printLogs, reserveNode, startCluster } from "../support/processes.js";
import { CacheAside } from "./cache-aside.js";
import { hasRelease, loadRelease, type Release } from "./release.js";

const UNREAD_KEYS = Array.from({ length: 2_000 }, (_, i) => `unread:${i}`);
const THINK_MS = 60;
/** At each stage of a roll, this many calls of each kind must succeed. */
const CALLS_PER_STAGE = 25;

const KINDS: Record<string, (call: Call) => unknown> = {
  hits: (call) => call.found,
  swaps: (call) => call.ifVersion && call.applied,
  claims: (call) => call.ifAbsent,
  increments: (call) => call.counter,
};

/** Waits until the load has done some of everything, on the mix of nodes that runs now. */
async function underLoad({ calls }: Workload, readers: CacheAside) {
  const [callsBefore, hitsBefore] = [calls.length, readers.hits];
  await eventually(() => {
    const answered = calls.slice(callsBefore).filter(({ outcome }) => outcome === "ok");
    for (const [kind, isOfKind] of Object.entries(KINDS)) {
      expect(answered.filter(isOfKind).length, kind).toBeGreaterThanOrEqual(CALLS_PER_STAGE);
    }
    expect(readers.hits - hitsBefore, "hits of getOrLoad").toBeGreaterThanOrEqual(CALLS_PER_STAGE);
  });
}

/** Starts this checkout's build in the place of a node that has stopped, with the same settings. */
async function upgrade({ nodes }: LocalCluster, index: number) {
  const { id, addresses } = nodes[index];
  nodes[index] = await reserveNode({
    "node-id": id,
    "grpc-addr": addresses.grpc,
    "dist-addr": addresses.peer,
    "api-addr": addresses.api,
    "mgmt-addr": addresses.management,
    seeds: nodes.map((node) => node.addresses.peer).join(),
    "bootstrap-expect": nodes.length,
  });
  await nodes[index].spawn().ready();
}

/** The calls that the load does not make. */
async function expectOtherCallsToWork(cache: SharedCache<string>) {
  const [prefix, a, b] = ["other:", "other:a", "other:b"];
  const events = cache.watch({ prefix });
  expect((await events.next()).value).toMatchObject({ type: "reset" });
  expect(await cache.getOrSet(a, "first")).toBe("first");
  for await (const event of events) if (event.key === a) break;

  expect(await cache.setMany([a, b].map((key) => [key, "second"] as const))).toEqual([true, true]);
  expect(await cache.touch(b, 3_600_000)).toBe(true);
  expect((await cache.getItem(b))?.ttlMs).toBeGreaterThan(3_000_000);
  expect((await cache.list({ prefix })).map(({ key }) => key).sort()).toEqual([a, b]);
  await cache.deleteMany([a]);
  expect(await cache.getMany([a, b])).toEqual([undefined, "second"]);
  await cache.clear({ prefix });
  expect(await cache.has(b)).toBe(false);
  expect((await cache.owners(a)).sort()).toEqual(["n1", "n2", "n3"]);
  expect((await cache.stats()).entries).toBeGreaterThanOrEqual(UNREAD_KEYS.length);
}

describe.skipIf(!hasRelease())("three nodes of the release", { timeout: 300_000 }, () => {
  let release: Release;
  beforeAll(async () => void (release = await loadRelease()), 600_000);

  test.for(["SIGTERM", "SIGKILL"] as const)(
    "roll forward by %s under old and new clients, with no stale value and every key kept",
    async (signal) => {
      const cluster = await startCluster(3, {}, { command: release.command });
      const oldNodes = [...cluster.nodes];
      onTestFinished(() => cluster.close());
      onTestFailed(() => printLogs([...new Set([...oldNodes, ...cluster.nodes])]));
      await untilViewsAgree(cluster);
      // `getOrLoad` works around a failure, and tells only this hook.
      const hidden: CacheError[] = [];
      const onError = (error: CacheError) => hidden.push(error);
      const options = { endpoints: cluster.endpoints, serializer: "text", onError } as const;
      await using oldClient = await release.connect(options);
      await using newClient = await connect(options);
      const clients = [oldClient, newClient];
      await oldClient.setMany(UNREAD_KEYS.map((key) => [key, key] as const));

      const workload = new Workload(cluster, clients, new Random(1), THINK_MS);
      const readers = new CacheAside(clients);
      const restarts: Interval[] = [];
      const tryEverything = async () => {
        await underLoad(workload, readers);
        for (const client of clients) await expectOtherCallsToWork(client);
      };
      try {
        await tryEverything();
        for (const [index, node] of oldNodes.entries()) {
          const fromMs = performance.now();
          if (signal === "SIGKILL") await node.kill();
          else expect(await node.stop()).toEqual({ code: 0, signal: null });
          await upgrade(cluster, index);
          await untilViewsAgree(cluster);
          restarts.push({ fromMs, toMs: performance.now() });
          await tryEverything();
        }
      } finally {
        await Promise.all([workload.stop(), readers.stop()]);
      }

      const roll = { name: `rolling ${signal}`, fromMs: 0, toMs: Infinity } as const;
      expect(judge(workload, [roll]).slice(0, 5).map(describeViolation)).toEqual([]);
      // `judge` lets no get, set or delete fail. A conditional write or an increment may end with an unknown
      // outcome while a key's primary changes: if the old one crashed, or if both were writing the key.
      const mayBeUnknown = (reason: string) =>
        signal === "SIGKILL" || reason.includes("wrote the key meanwhile");
      const isExcused = (call: Call, reason: string) =>
        call.outcome === "unknown" &&
        mayBeUnknown(reason) &&
        restarts.some((restart) => overlaps(restart, call.startMs, call.endMs));
      const errors = [...workload.reasons].filter(
        ([call, reason]) => call.caller === CLIENT && !isExcused(call, reason),
      );
      expect(errors.map(([call, reason]) => `${describeCall(call)}: ${reason}`)).toEqual([]);
      expect(
        hidden.filter(({ outcome, message }) => outcome !== "unknown" || !mayBeUnknown(message)),
      ).toEqual([]);
      expect(readers.problems).toEqual([]);
      for (const client of clients) expect(await client.getMany(UNREAD_KEYS)).toEqual(UNREAD_KEYS);
    },
  );
});
