import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { type NodeOptions, startNode } from "../../src/index.js";
import { eventually } from "../support/eventually.js";

const folder = mkdtempSync(join(tmpdir(), "hypercache-slips-"));
afterAll(() => rmSync(folder, { recursive: true }));

function file(name: string, text: string) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

const identity = (fields: string) => `identities:\n  - name: shop\n    scopes: read\n    ${fields}\n`;
const start = (options: NodeOptions) =>
  startNode({
    grpcAddr: "127.0.0.1:0",
    distAddr: "127.0.0.1:0",
    apiAddr: "off",
    mgmtAddr: "off",
    ...options,
  });

test.for([
  "${CACHE_TOKEN}",
  "${TOKEN:-dev}",
  "v2-${token}",
  "$CACHE_TOKEN",
  "$(TOKEN)",
  "%TOKEN%",
  "{{token}}",
])("%s is refused as a secret wherever it is given, with the way to pass one", async (secret) => {
  for (const [options, advice] of [
    [
      { config: file("node.yaml", `auth-token: "${secret}"`) },
      /auth-token: is a variable.*HYPERCACHE_AUTH_TOKEN/,
    ],
    [{ peerToken: `good,${secret}` }, /peerToken: is a variable.*peer-token-file/],
    [{ authTokenFile: file("tokens", `good\n${secret}\n`) }, /line 2 is a variable/],
    [
      { authConfig: file("auth.yaml", identity(`token: "${secret}"`)) },
      /token\[0\] is a variable.*auth-token-file/,
    ],
    [
      { backend: "redis", distAddr: undefined, redisUrl: `redis://:${secret}@127.0.0.1:0` },
      /variable.*HYPERCACHE_REDIS_URL/,
    ],
  ] as const) {
    await expect(start({ ...options, logLevel: "silent" })).rejects.toThrow(advice);
  }
});

test("what is taken literally but looks like a list, a pattern or a variable earns a warning that names it", async () => {
  const warnings: string[] = [];
  const ignore = () => undefined;
  const log = {
    debug: ignore,
    info: ignore,
    error: ignore,
    warn: (_: object, text: string) => void warnings.push(text),
  };
  const authConfig = file("auth.yaml", identity("token: pa$$w{0}rd\n    prefixes: a/, b/"));
  const node = await start({ authConfig, authToken: "$2b$10$abcDEF", zone: "${ZONE}", log });
  onTestFinished(() => node.close({ drain: false }));
  const literal = () => warnings.filter((text) => /literally|comma/.test(text));
  expect(literal()).toEqual([
    expect.stringContaining('zone: "${ZONE}"'),
    expect.stringMatching(/identities\[0\].prefixes: "a\/, b\/".*as a list/),
  ]);

  warnings.length = 0;
  file(
    "auth.yaml",
    identity('token: s3cret,other\n    prefixes: ["orders:*", "fine:", "{tag}/", "${TENANT}/"]'),
  );
  await eventually(() => expect(literal()).toHaveLength(3));
  expect(literal().join("\n")).toMatch(
    /"orders:\*".*not a pattern.*\n.*TENANT.*not expanded\n.*token has a comma/,
  );
  expect(literal().join()).not.toContain("s3cret");
});
