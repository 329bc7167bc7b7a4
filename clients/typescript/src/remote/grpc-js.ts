/**
 * grpc-js waits on the global timers and on `process.nextTick`, so an application's fake timers would stop
 * every call. In a process that runs tests, the client therefore loads a copy of its own, in which those
 * names mean the real ones.
 */
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { compileFunction } from "node:vm";
import * as shared from "@grpc/grpc-js";
import * as real from "../../../../src/model/real-timers.js";
import type { Grpc } from "../../../../src/rpc/channel.js";

const REAL_GLOBALS = {
  setTimeout: real.setTimeout,
  clearTimeout: real.clearTimeout,
  setInterval: real.setInterval,
  clearInterval: real.clearInterval,
  setImmediate: real.setImmediate,
  process: Object.create(process, { nextTick: { value: real.nextTick } }) as NodeJS.Process,
};

const modules = new Map<string, { exports: object }>();
let own: Grpc | undefined;

export function grpcWithRealTimers(): Grpc {
  const { NODE_ENV, JEST_WORKER_ID, VITEST, NODE_TEST_CONTEXT } = process.env;
  const runsTests = NODE_ENV === "test" || Boolean(JEST_WORKER_ID ?? VITEST ?? NODE_TEST_CONTEXT);
  if (!runsTests && !("clock" in setTimeout)) return shared;
  try {
    return (own ??= load(createRequire(import.meta.url).resolve("@grpc/grpc-js")) as Grpc);
  } catch {
    // A bundled application has no files to load.
    return (own = shared);
  }
}

/** As `require`, for a file of grpc-js. Its dependencies are shared with the application. */
function load(path: string): object {
  const known = modules.get(path);
  if (known !== undefined) return known.exports;
  const module = { exports: {} };
  modules.set(path, module);
  const usual = createRequire(path);
  const require = (name: string): unknown =>
    name.startsWith("./") ? load(usual.resolve(name)) : usual(name);
  const scope = { ...REAL_GLOBALS, module, exports: module.exports, require, __dirname: dirname(path) };
  const run = compileFunction(readFileSync(path, "utf8"), Object.keys(scope), { filename: path });
  Reflect.apply(run, undefined, Object.values(scope));
  return module.exports;
}
