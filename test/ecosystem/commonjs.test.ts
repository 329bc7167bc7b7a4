import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { scratchDirectory } from "../support/certificates.js";
import { type LocalNode, startServer } from "../support/processes.js";
import { hasRedis, startRedis } from "../support/redis.js";
import { CHECKOUT, CLIENT_PACKAGE, manifestOf, pack, run } from "./project.js";

/** TypeScript 5 is the last in which `module` `commonjs` implies the old `node10` resolution. */
const TOOLS = ["jest@30", "typescript@5.9", "@types/node@20", "keyv@5"];
/** Makes Node take the CommonJS copy for `require`, as Jest does. */
const WITHOUT_REQUIRE_ESM = "--no-experimental-require-module";

/** Every module that either package exports, such as "hypercache/client". */
const ENTRIES = [CHECKOUT, CLIENT_PACKAGE].map(manifestOf).flatMap(({ name, exports }) =>
  Object.keys(exports)
    .filter((path) => !/\*|\.json$/.test(path))
    .map((path) => name + path.slice(1)),
);

const APPLICATION = `
  import { Cache, openCache, startNode } from "hypercache";
  import * as bundled from "hypercache/client";
  import { KeyvHyperCache as BundledStore } from "hypercache/client/keyv";
  import * as alone from "@hypercache/client";
  import { KeyvHyperCache } from "@hypercache/client/keyv";
  import Keyv from "keyv";

  const PACKAGES = {
    hypercache: { connect: bundled.connect, Store: BundledStore },
    "@hypercache/client": { connect: alone.connect, Store: KeyvHyperCache },
  };
  type Name = keyof typeof PACKAGES;

  export async function useClient(name: Name, endpoints: string[]) {
    const cache = await PACKAGES[name].connect<{ at: number[] }>({ endpoints, serializer: "msgpack", timeoutMs: 30_000 });
    try {
      await cache.getOrLoad(name, () => ({ at: [1, 2] }));
      const at: number[] | undefined = (await cache.get(name))?.at;
      const refusal = await cache.get("").catch((error: unknown) => error);
      return [at, refusal instanceof bundled.CacheError, refusal instanceof alone.CacheError];
    } finally {
      await cache.close();
    }
  }

  export async function useKeyv(name: Name, endpoints: string[]) {
    const keyv = new Keyv<number>({ store: new PACKAGES[name].Store({ endpoints, timeoutMs: 30_000 }) });
    await keyv.set(name, 7);
    return keyv.get(name).finally(() => keyv.disconnect());
  }

  export function useCache() {
    const cache = new Cache<number>({ capacity: 1 });
    cache.set("a", 1);
    cache.set("b", 2);
    // @ts-expect-error: without real types this would compile
    const text: string | undefined = cache.get("b");
    return [cache.size, text];
  }

  export async function useMemoryBackend() {
    const cache = await openCache({ backend: "memory" });
    await cache.set("bytes", Buffer.from("one package's cache"));
    await new Keyv({ store: new KeyvHyperCache(cache) }).set("k", "in the other's store");
    return (await cache.list().finally(() => cache.close())).length;
  }

  export async function useNode() {
    const any = "127.0.0.1:0";
    const node = await startNode({ grpcAddr: any, distAddr: any, apiAddr: any, mgmtAddr: any, logLevel: "silent" });
    try {
      const page = await fetch(\`http://\${node.addresses.management}/\`);
      return [await node.cache.increment("n"), (await page.text()).includes("<title>")];
    } finally {
      await node.close();
    }
  }
`;

const jestTests = (endpoint: string) => `
  const app = require("./app");
  const endpoints = ["${endpoint}"];
  jest.setTimeout(60_000);

  describe.each(["hypercache", "@hypercache/client"])("%s", (name) => {
    test("client", async () => expect(await app.useClient(name, endpoints)).toEqual([[1, 2], true, true]));
    test("Keyv", async () => expect(await app.useKeyv(name, endpoints)).toBe(7));
  });
  test("Cache", () => expect(app.useCache()).toEqual([1, 2]));
  test("memory backend", async () => expect(await app.useMemoryBackend()).toBe(2));
  test("embedded node", async () => expect(await app.useNode()).toEqual([1, true]));
`;

/** Jest also fakes `process.nextTick` and `queueMicrotask`, and may do so before the packages are loaded. */
const fakeTimerTests = (backends: object[], when: string) => `
  jest.setTimeout(60_000);
  if ("${when}" === "before loading") jest.useFakeTimers();
  const { openCache } = require("hypercache");

  test.each(${JSON.stringify(backends)})("$backend", async (options) => {
    if ("${when}" === "before opening") jest.useFakeTimers();
    const cache = await openCache({ ...options, serializer: "text", timeoutMs: 30_000 });
    if ("${when}" === "after opening") jest.useFakeTimers();
    const watch = cache.watch({ prefix: "${when}" });
    await watch.next();
    const value = "x".repeat(1_000_000);
    expect(await cache.getOrLoad("${when}", () => value)).toBe(value);
    jest.runAllTimers();
    expect((await watch.next()).value.type).toBe("set");
    expect(await cache.list({ prefix: "${when}" })).toHaveLength(1);
    if ("${when}" !== "before loading") jest.useRealTimers();
    expect(await cache.increment("count ${when}")).toBe(1);
    await Promise.all([new Promise((resolve) => cache.once("state", resolve)), cache.close()]);
  });
`;

/** Type-checks only if each copy's objects fit the other's parameters. */
const BOTH_WAYS = `
  import assert from "node:assert/strict";
  import * as imported from "hypercache";
  import * as importedClient from "@hypercache/client";
  import * as importedKeyv from "@hypercache/client/keyv";
  import required = require("hypercache");
  import requiredClient = require("@hypercache/client");
  import requiredKeyv = require("hypercache/client/keyv");

  const classes = [imported, required, importedClient, requiredClient].map((copy) => copy.CacheError);
  for (const Thrown of classes) {
    class Narrower extends Thrown {}
    for (const Caught of classes) {
      assert(new Thrown("CLOSED", "") instanceof Caught);
      assert(new Narrower("CLOSED", "") instanceof Caught);
      assert(!(new Caught("CLOSED", "") instanceof Narrower));
    }
    assert(new Narrower("CLOSED", "") instanceof Narrower);
    const strangers: unknown[] = [null, "text", Object.assign(new Error(), { name: "CacheError" })];
    assert(!strangers.some((stranger) => stranger instanceof Thrown));
  }

  const local: imported.Cache<number> = new required.Cache<number>({ policies: imported.defaultPolicies() });
  assert.throws(() => local.set("", 1), imported.CacheError);
  const one = await imported.openCache({ backend: "memory", backends: new required.BackendRegistry() });
  const other = await required.openCache({ backend: "memory", middleware: [imported.statisticsMiddleware()] });
  for (const store of [new requiredKeyv.KeyvHyperCache(one), new importedKeyv.KeyvHyperCache(other)]) {
    await store.set("k", "v");
    assert.equal(await store.get("k"), "v");
  }
  await Promise.all([one.close(), other.close()]);
  console.log(new Set(classes).size, "copies");
`;

describe("a CommonJS project with both packages", { timeout: 300_000 }, () => {
  const scratch = scratchDirectory();
  const app = scratch.path("app");
  const write = (name: string, text: string) => writeFileSync(join(app, name), text);
  const node = (...args: string[]) => run(app, process.execPath, ...args);
  const tsc = (...args: string[]) =>
    run(app, "npx", "tsc", "--strict", "--target", "es2022", "--esModuleInterop", ...args);
  let server: LocalNode | undefined;

  beforeAll(async () => {
    mkdirSync(app);
    write("package.json", '{ "private": true }');
    const tarballs = await Promise.all([CHECKOUT, CLIENT_PACKAGE].map((folder) => pack(folder, app)));
    await run(app, "npm", "install", "--ignore-scripts", ...tarballs, ...TOOLS);
    write("app.ts", APPLICATION);
    write("entries.ts", ENTRIES.map((entry, i) => `export * as entry${i} from "${entry}";`).join("\n"));
  }, 600_000);

  afterAll(async () => {
    await server?.kill();
    scratch.remove();
  });

  test("compiles with module commonjs, and passes its tests under Jest's defaults", async () => {
    await tsc("--module", "commonjs", "--types", "node", "app.ts", "entries.ts");
    server = await startServer();
    write("app.test.js", jestTests(server.addresses.grpc));
    const results = JSON.parse(await run(app, "npx", "jest", "--json", "app.test.js"));
    expect(results).toMatchObject({ success: true, numPassedTests: 7 });
  });

  test("works under Jest's fake timers, whenever they are switched on", async () => {
    const [cluster, redis] = await Promise.all([startServer(), hasRedis ? startRedis() : undefined]);
    onTestFinished(async () => void (await Promise.all([cluster.kill(), redis?.stop()])));
    const backends: object[] = [
      { backend: "memory" },
      { backend: "remote", endpoints: [cluster.addresses.grpc] },
    ];
    if (redis) backends.push({ backend: "redis", url: redis.url });
    const moments = ["before loading", "before opening", "after opening"];
    moments.forEach((when, index) => write(`fake-timers-${index}.test.js`, fakeTimerTests(backends, when)));
    const results = JSON.parse(await run(app, "npx", "jest", "--json", "--runInBand", "fake-timers"));
    expect(results).toMatchObject({ success: true, numPassedTests: moments.length * backends.length });
  });

  test("compiles with module node16, and hands errors and objects between import and require", async () => {
    write("both-ways.mts", BOTH_WAYS);
    await tsc("--module", "node16", "--types", "node", "app.ts", "entries.ts", "both-ways.mts");
    expect(await node(WITHOUT_REQUIRE_ESM, "both-ways.mjs")).toBe("4 copies\n");
    // Where Node can require an ES module, a package is loaded only once.
    expect(await node("both-ways.mjs")).toBe("2 copies\n");
  });

  test.for(ENTRIES)("%s exports the same names to import and to require", async (entry) => {
    const names = async (expression: string) =>
      node(WITHOUT_REQUIRE_ESM, "-e", `(async () => console.log(Object.keys(${expression}).sort()))()`);
    expect(await names(`require("${entry}")`)).toBe(await names(`await import("${entry}")`));
  });
});
