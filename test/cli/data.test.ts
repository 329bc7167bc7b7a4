import { writeFileSync } from "node:fs";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { type RunningNode, startNode } from "../../src/index.js";
import { GRPC_ONLY } from "../node/embedded.js";
import { scratchDirectory } from "../support/certificates.js";
import { PATIENTLY } from "../support/node-calls.js";
import { freeAddress } from "../support/ports.js";
import { type CommandOptions, runCommand, spawnCommand } from "../support/processes.js";

const TOKEN = "hunter2";
const scratch = scratchDirectory();
let node: RunningNode;
let env: Record<string, string>;

beforeAll(async () => {
  writeFileSync(
    scratch.path("auth.yaml"),
    "identities: [{name: app, token: narrow, scopes: [read], prefixes: [app/]}]",
  );
  node = await startNode({
    ...GRPC_ONLY,
    nodeId: "n1",
    authToken: TOKEN,
    authConfig: scratch.path("auth.yaml"),
    logLevel: "silent",
    timeoutMs: 30_000,
  });
  env = { HYPERCACHE_ENDPOINT: node.addresses.grpc, HYPERCACHE_TOKEN: TOKEN };
});

afterAll(async () => {
  await node.close();
  scratch.remove();
});

const hypercache = (args: string[], options?: CommandOptions) =>
  runCommand([...args, "--timeout", "30s"], { env, ...options });

test("every byte value goes in through a pipe and comes out unchanged", async () => {
  const bytes = Buffer.from(Array.from({ length: 300_000 }, (_, index) => index % 256));
  expect(await hypercache(["set", "bytes"], { input: bytes })).toMatchObject({ code: 0, stdout: "stored\n" });
  expect((await hypercache(["get", "bytes"])).bytes.equals(bytes)).toBe(true);
});

test("--json describes an item with the field names of REST", async () => {
  await hypercache(["set", "timed", "hello", "--ttl", "1h"]);
  const item = JSON.parse((await hypercache(["get", "timed", "--json"])).stdout);
  expect(item).toMatchObject({ found: true, key: "timed", value: "aGVsbG8=", origin: "n1" });
  expect(item.ttl_ms).toBeGreaterThan(3_000_000);
});

test("a miss and a condition that does not hold exit with 1, and change nothing", async () => {
  await node.cache.set("taken", "first");
  expect(await hypercache(["set", "taken", "second", "--if-absent"])).toMatchObject({ code: 1, stdout: "" });
  expect(String(await node.cache.get("taken"))).toBe("first");
  expect(await hypercache(["del", "taken", "never-there"])).toMatchObject({ code: 0 });
  expect(await hypercache(["get", "taken"])).toMatchObject({ code: 1, stdout: "" });
});

test("scan prints one key to a line, and nothing that a terminal would obey", async () => {
  for (const key of ["user:1", "user:two\nlines", "user:\x1b[2J", "other"]) await node.cache.set(key, "");
  const { stdout } = await hypercache(["scan", "user:"]);
  expect(stdout.trimEnd().split("\n").sort()).toEqual(['"user:\\u001b[2J"', '"user:two\\nlines"', "user:1"]);
});

test("owners names the nodes, with the token taken from a file", async () => {
  writeFileSync(scratch.path("token"), `\uFEFF${TOKEN}\r\n`);
  const args = ["owners", "k", "--json", "-e", node.addresses.grpc, "--token-file", scratch.path("token")];
  expect(JSON.parse((await hypercache(args, { env: {} })).stdout)).toEqual({ key: "k", owners: ["n1"] });
});

test("watch prints changes under its prefix until it is interrupted", async () => {
  const watch = spawnCommand(["watch", "w/", "--timeout", "30s"], { env });
  onTestFinished(() => void watch.child.kill("SIGKILL"));
  const lines = () => watch.output().split("\n");
  await expect.poll(watch.output, PATIENTLY).toMatch(/^reset\n/);
  // If the node stalls, the watch starts again with a reset. Only changes after the last one are promised.
  let round = 0;
  await vi.waitFor(async () => {
    const resets = lines().filter((line) => line === "reset").length;
    if (resets > round) {
      round = resets;
      await node.cache.set(`elsewhere/${round}`, "");
      await node.cache.set(`w/${round}`, "");
      await node.cache.delete(`w/${round}`);
    }
    const isOfEarlierRound = (line: string) => Number(line.split("/")[1]) < round;
    const latest = lines()
      .slice(lines().lastIndexOf("reset"))
      .filter((line) => !isOfEarlierRound(line));
    expect(latest).toEqual(["reset", `set w/${round}`, `delete w/${round}`, ""]);
  }, PATIENTLY);
  watch.child.kill("SIGINT");
  expect(await watch.finished).toMatchObject({ code: 0 });
});

test.each([
  [["get", " "], 2, "the key is only white space"],
  [["set", "k", "v", "--ttl", "5"], 2, '"5" is not a duration'],
  [["get", "k", "--tokn=s3cret"], 2, "unknown option '--tokn'"],
  [["get", "k", "--token", "s3cret"], 3, "not one that this node accepts"],
  [["watch", "w/", "--token", "narrow"], 3, "app"],
])("%j exits with %i and says why", async (args, code, message) => {
  const result = await hypercache(args);
  expect(result).toMatchObject({ code, stdout: "", stderr: expect.stringContaining(message) });
  expect(result.stderr).not.toContain("s3cret");
});

test("a node that cannot be reached is a failure, not a miss", async () => {
  const nowhere = await freeAddress();
  const result = await runCommand(["get", "k", "--endpoint", nowhere]);
  expect(result).toMatchObject({ code: 3, stderr: expect.stringContaining(nowhere) });
});
