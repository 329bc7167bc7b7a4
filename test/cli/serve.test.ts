import { writeFileSync } from "node:fs";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { readableLine } from "../../src/node/log-line.js";
import { scratchDirectory } from "../support/certificates.js";
import { type LocalNode, reserveNode, runCommand, startServer } from "../support/processes.js";

const scratch = scratchDirectory();
afterAll(() => scratch.remove());

describe("a running node", () => {
  let node: LocalNode;
  let second: LocalNode | undefined;

  beforeAll(async () => {
    writeFileSync(
      scratch.path("node.yaml"),
      "zone: file\ncluster: file\ncapacity: 7\npeer-token: s3cret-peer\n",
    );
    const env = {
      HYPERCACHE_CONFIG: scratch.path("node.yaml"),
      HYPERCACHE_ZONE: "variable",
      HYPERCACHE_CLUSTER: "variable",
      HYPERCACHE_AUTH_TOKEN: "s3cret-client",
      HYPERCACHE_AUTH_TOKN: "s3cret-misspelt",
    };
    node = await startServer({ zone: "flag", "log-level": "debug" }, { env });
  });
  afterEach(() => second?.kill());
  afterAll(() => node.kill());

  test("takes a flag over a variable over the file, and shows no secret", async () => {
    const headers = { authorization: "Bearer s3cret-client" };
    const config = await (await fetch(`http://${node.addresses.management}/config`, { headers })).text();
    expect(JSON.parse(config)).toMatchObject({ zone: "flag", cluster: "variable", capacity: 7 });
    expect(config).not.toContain("s3cret");
  });

  test("keeps its port from a second node, which names the setting", async () => {
    second = (await reserveNode({ "api-addr": node.addresses.api })).spawn();
    expect(await second.process.exited).toMatchObject({ code: 3 });
    expect(second.process.logs()).toEqual([expect.stringMatching(/^hypercache: api-addr: .*already in use/)]);
  });

  test.each([
    [{ "node-id": "n1" }, 'the node id "n1" is in use'],
    [{ "node-id": "n2", replication: 5 }, "replication is 5 here but 3 in the cluster"],
  ])("turns away a node with %j, which stops and says why", async (flags, message) => {
    const joining = { cluster: "variable", seeds: node.addresses.peer, "peer-token": "s3cret-peer" };
    second = (await reserveNode({ ...joining, ...flags })).spawn();
    expect(await second.process.exited).toMatchObject({ code: 3 });
    expect(second.process.logs()).toContainEqual(expect.stringContaining(`hypercache: ${message}`));
  });

  test("warns of replication 2, as it starts and in its status", async () => {
    second = await startServer({ replication: 2 });
    const warning = "with replication 2 a quorum is both owners";
    expect(second.process.logs()).toContainEqual(expect.stringMatching(`"level":"warn".*${warning}`));
    const { stdout } = await runCommand(["status", "--endpoint", second.addresses.grpc]);
    expect(stdout).toContain(`warning: ${warning}`);
    expect(node.process.logs().join()).not.toContain(warning);
  });

  test("ends cleanly on SIGTERM, having logged JSON and no secret", async () => {
    expect(await node.stop()).toEqual({ code: 0, signal: null });
    const entries = node.process.logs().map((line) => JSON.parse(line));
    expect(entries).toContainEqual(
      expect.objectContaining({ level: "warn", variables: ["HYPERCACHE_AUTH_TOKN"] }),
    );
    expect(entries.at(-1)).toMatchObject({ level: "info", node: "n1", msg: "stopped" });
    expect(node.process.logs().join()).not.toContain("s3cret");
  });
});

test("every bad setting is named, and the exit code is 2", async () => {
  const result = await runCommand(["serve", "--max-bytes", "2 gigs"], { env: { HYPERCACHE_HEARTBEAT: "1" } });
  expect(result).toMatchObject({ code: 2, stdout: "" });
  expect(result.stderr).toMatch(
    /^hypercache: HYPERCACHE_HEARTBEAT: .*\nhypercache: --max-bytes: "2 gigs" is not a size/,
  );
});

test("a log line for people is one line, whatever its fields hold", () => {
  const entry = {
    level: "warn",
    time: "2026-01-02T03:04:05.678Z",
    node: "n1",
    key: "a\n\x1b[2J",
    msg: "odd",
  };
  expect(readableLine(JSON.stringify(entry))).toBe('03:04:05.678 WARN  [n1] odd key="a\\n\\u001b[2J"');
});
