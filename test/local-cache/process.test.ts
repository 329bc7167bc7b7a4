import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Runs a module that imports the built package by its name. A process that stays alive is a failure. */
async function run(source: string) {
  const args = ["--expose-gc", "--input-type=module", "--eval", source];
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: ROOT, timeout: 50_000 });
  return stdout;
}

test("using Cache loads no other package, and no WebAssembly", async () => {
  const scripts = await run(`
    import { Session } from "node:inspector";
    const { Cache } = await import("hypercache");
    new Cache({ capacity: 1, ttlMs: 1000 }).set("k", {});
    const session = new Session();
    session.connect();
    session.on("Debugger.scriptParsed", ({ params }) => console.log(params.scriptLanguage, params.url));
    session.post("Debugger.enable");
  `);
  expect(scripts).toContain("/cache/local/engine.js");
  expect(
    scripts
      .split("\n")
      .filter((line) => /WebAssembly|node_modules|\/(rpc|gen|redis)\/|node:http2/.test(line)),
  ).toEqual([]);
});

test("timers keep neither the process alive nor a cache that nobody closed", async () => {
  const output = await run(`
    import { Cache, CoalescingSet } from "hypercache";
    const HOUR = 3_600_000;
    function busyCache() {
      const cache = new Cache({
        capacity: 1, ttlMs: HOUR, idleMs: HOUR, evictionIntervalMs: HOUR, triggerDebounceMs: HOUR,
        reapers: [{ shouldReap: () => false }],
      });
      for (const key of "ab") cache.set(key, {});
      cache.triggerExpiration();
      return cache;
    }
    globalThis.kept = busyCache();
    new CoalescingSet({ windowMs: HOUR, onFlush() {} }).add("k");
    const value = new WeakRef(busyCache().get("b"));
    for (let times = 0; times < 50 && value.deref(); times++) {
      await new Promise((resolve) => setTimeout(resolve, 5));
      gc();
    }
    console.log(value.deref() === undefined ? "collected" : "kept");
  `);
  expect(output).toBe("collected\n");
});

test("keys and values that were cut from large strings do not keep those alive", async () => {
  const output = await run(`
    import { Cache } from "hypercache";
    const cache = new Cache({ maxBytes: 2 ** 20 });
    const heapMib = () => (gc(), process.memoryUsage().heapUsed / 2 ** 20);
    const cut = (id, length) => String(id).padEnd(500_000, "x").slice(0, length);
    const beforeMib = heapMib();
    for (let id = 0; id < 100; id++) {
      cache.set(cut(id, 20), id);
      cache.set(cut(id, 60), id);
      cache.set("k" + id, "short");
      cache.set("k" + id, cut(id, 2_000));
    }
    console.log(heapMib() - beforeMib < 3, cache.size, cache.get(cut(7, 60)), cache.get("k7") === cut(7, 2_000));
  `);
  expect(output).toBe("true 300 7 true\n");
});

test.each(["embedded.md", "eviction.md"])(
  "the samples in docs/%s run, and print what they say",
  async (page) => {
    const samples = [...readFileSync(`${ROOT}/docs/${page}`, "utf8").matchAll(/```js\n(.*?)```/gs)];
    const source = samples.map(([, code]) => code).join("\n");
    const promised = [...source.matchAll(/console\.log\(.*[;,] \/\/ (.*)/g)].map(([, line]) => line);
    expect(promised.length).toBeGreaterThan(0);
    expect((await run(source)).trimEnd().split("\n")).toEqual(promised);
  },
);
