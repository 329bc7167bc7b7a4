import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { createClient, Metadata } from "nice-grpc";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { parse, stringify } from "yaml";
import * as wire from "../../gen/hypercache/v1/cache.js";
import { reservePort } from "../../src/node/local/ports.js";
import { openChannel } from "../../src/rpc/channel.js";
import { scratchDirectory } from "../support/certificates.js";
import { type LocalCluster, startCluster } from "../support/processes.js";
import { hasTool } from "../support/tools.js";
import { killWithThisProcess } from "../support/watchdog.js";
import { complete } from "../wire/messages.js";

const TOKEN = "prometheus-test-token";
const RULES = resolve("deploy/prometheus/alerts.yaml");
const eventually = <T>(check: () => Promise<T>) => vi.waitFor(check, { timeout: 45_000, interval: 250 });

function promtool(args: string[], input?: string) {
  const { status, stdout, stderr } = spawnSync("promtool", args, { input, encoding: "utf8" });
  expect(status, stdout + stderr).toBe(0);
}

describe.skipIf(!hasTool("prometheus") || !hasTool("promtool"))("Prometheus", () => {
  const directory = scratchDirectory();
  let cluster: LocalCluster;
  let prometheus: ChildProcess;
  let address: string;

  const manage = (path: string, index = 0) =>
    fetch(`http://${cluster.nodes[index].addresses.management}${path}`, {
      headers: { authorization: `Bearer ${TOKEN}` },
    });
  async function query(expression: string): Promise<number[]> {
    const reply = await fetch(`http://${address}/api/v1/query?query=${encodeURIComponent(expression)}`);
    return JSON.parse(await reply.text()).data.result.map(({ value }: { value: string[] }) =>
      Number(value[1]),
    );
  }

  /** Through a plain gRPC client, because ours repeats a slow call, and each attempt is counted. */
  async function makeRequests() {
    const channel = openChannel(cluster.endpoints[0]);
    const metadata = Metadata({ authorization: `Bearer ${TOKEN}` });
    const cache = createClient(wire.CacheServiceDefinition, channel, { "*": { metadata } });
    const set = (key: string, value: string) =>
      cache.set(complete(wire.SetRequest, { key, value: Buffer.from(value) }));
    for (let index = 0; index < 10; index++) await set(`secret-${index}`, "value");
    for (let index = 0; index < 15; index++)
      await cache.get(complete(wire.GetRequest, { key: `secret-${index}` }));
    const increment = complete(wire.IncrementRequest, { key: "secret-0", delta: 1 });
    await expect(cache.increment(increment)).rejects.toThrow("FAILED_PRECONDITION");
    await expect(set("secret-large", "x".repeat(2_000))).rejects.toThrow("RESOURCE_EXHAUSTED");
    channel.close();
    await fetch(`http://${cluster.nodes[0].addresses.api}/v1/cache/secret-0`);
  }

  beforeAll(async () => {
    cluster = await startCluster(3, (index) => ({
      "auth-token": TOKEN,
      "max-value-size": "1KiB",
      "node-id": `n"${index}`,
    }));
    const targets = cluster.nodes.map((node) => node.addresses.management);
    const config = {
      global: { scrape_interval: "2s", evaluation_interval: "1s" },
      rule_files: [RULES],
      scrape_configs: [
        {
          job_name: "hypercache",
          authorization: { credentials_file: "token.txt" },
          static_configs: [{ targets }],
        },
      ],
    };
    writeFileSync(directory.path("token.txt"), TOKEN);
    writeFileSync(directory.path("prometheus.yaml"), stringify(config));
    address = `127.0.0.1:${await reservePort()}`;
    const flags = [
      `--config.file=${directory.path("prometheus.yaml")}`,
      `--storage.tsdb.path=${directory.path("data")}`,
      `--web.listen-address=${address}`,
    ];
    await makeRequests();
    killWithThisProcess((prometheus = spawn("prometheus", flags, { stdio: "ignore" })));
  });
  afterAll(async () => {
    if (prometheus?.kill("SIGKILL")) await once(prometheus, "exit");
    await cluster?.close();
    directory.remove();
  });

  test("promtool accepts the metrics, which hold no key and need the token", async () => {
    const text = await (await manage("/metrics")).text();
    promtool(["check", "metrics"], text);
    expect(text).not.toContain("secret-");
    expect((await fetch(`http://${cluster.nodes[0].addresses.management}/metrics`)).status).toBe(401);
  });

  test("promtool accepts the rules, and each fires when it should", () => {
    promtool(["check", "rules", RULES]);
    promtool(["test", "rules", "test/telemetry/alerts.promtool.yaml"]);
    const cases = readFileSync("test/telemetry/alerts.promtool.yaml", "utf8");
    for (const { alert } of parse(readFileSync(RULES, "utf8")).groups[0].rules)
      expect(cases).toContain(alert);
  });

  test("the rules and the manual name only metrics that exist, and the manual names them all", async () => {
    const text = await (await manage("/metrics")).text();
    const served = [...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
    const namedIn = (path: string) =>
      readFileSync(path, "utf8")
        .match(/hypercache_\w+/g)!
        .map((name) => name.replace(/_(bucket|count|sum)$/, ""));
    for (const path of [RULES, "docs/operations.md"])
      expect(served).toEqual(expect.arrayContaining(namedIn(path)));
    expect(new Set(namedIn("docs/telemetry.md"))).toEqual(new Set(served));
  });

  test("it scrapes every node, and the figures are those of the requests made", () =>
    eventually(async () => {
      expect(await query("up")).toEqual([1, 1, 1]);
      expect(await query("sum(hypercache_hits_total)")).toEqual([10]);
      expect(await query("sum(hypercache_misses_total)")).toEqual([5]);
      expect(await query("hypercache_entries")).toEqual([10, 10, 10]);
      expect(await query('sum(hypercache_requests_total{operation="get"})')).toEqual([15]);
      expect(await query('sum(hypercache_request_duration_seconds_count{operation="get"})')).toEqual([15]);
      expect(await query('hypercache_request_errors_total{code=~"NOT_A_NUMBER|TOO_LARGE"}')).toEqual([1, 1]);
      expect(await query('hypercache_http_requests_total{route="/v1/cache/:key",status="401"}')).toEqual([1]);
      expect(await query("count(hypercache_grpc_calls_total) > bool 0")).toEqual([1]);
      expect(await query("count(count by (generation) (hypercache_node_info))")).toEqual([1]);
    }));

  test("JSON gives the same figures", async () => {
    const stats = await Promise.all(
      [0, 1, 2].map(async (index) => JSON.parse(await (await manage("/stats", index)).text())),
    );
    expect(stats.reduce((sum, { requests }) => sum + requests.get, 0)).toBe(15);
    expect(stats[0].eventLoopDelayMs.count).toBeGreaterThan(0);
    await eventually(async () =>
      expect(await (await manage("/dist/metrics")).json()).toMatchObject({ membersAlive: 3, hints: 0 }),
    );
  });

  test("a node that stops sets off its alerts", async () => {
    await cluster.nodes[2].stop();
    await eventually(async () =>
      expect(await query('ALERTS{alertname=~"HyperCache(MemberDown|NodeUnreachable)"}')).toEqual([1, 1]),
    );
  });
});
