import type { Authenticate } from "../auth/authenticator.js";
import { wrapBackend } from "../cache/middleware/middleware.js";
import { backendOptionsOf, openSharedCache, type SharedCacheOptions } from "../cache/shared/open.js";
import type { SharedCache } from "../cache/shared/shared-cache.js";
import type { Log } from "../model/environment.js";
import { badRequest } from "../model/errors.js";
import { DEFAULT_CALL_TIMEOUT_MS, MAX_TIMER_MS } from "../model/limits.js";
import { assembleNode } from "./assemble.js";
import type { NodeHandle } from "./node-handle.js";
import { resolveSettings } from "./settings/resolve.js";
import type { SettingsInput } from "./settings/schema.js";
import { fromFile, fromOptions } from "./settings/sources.js";

/** The settings of `hypercache serve` in camel case, and the options of `node.cache`. Variables are not read. */
export interface NodeOptions<V = Buffer> extends SettingsInput, SharedCacheOptions<V> {
  /** A settings file. The options given here override it. */
  config?: string;
  /** Asked about callers that the settings do not know. */
  authenticate?: Authenticate;
  /** A pino logger, or one like it, in place of the node's own on standard output. */
  log?: Log;
  /** How long `startNode` waits for the node to be ready, before it returns one that is still joining. 5 s. */
  readyWaitMs?: number;
}

export interface RunningNode<V = Buffer> extends NodeHandle, AsyncDisposable {
  /** The whole cluster's cache, with no hop for keys that this node coordinates. It closes with the node. */
  readonly cache: SharedCache<V>;
}

/** Runs a node inside this process. If it cannot start, nothing is left open. */
export async function startNode<V = Buffer>(options: NodeOptions<V> = {}): Promise<RunningNode<V>> {
  const {
    config,
    authenticate,
    log,
    readyWaitMs = DEFAULT_CALL_TIMEOUT_MS,
    ...given
  } = backendOptionsOf(options);
  if (authenticate !== undefined && typeof authenticate !== "function") {
    throw badRequest("authenticate must be a function");
  }
  if (!(readyWaitMs >= 0 && readyWaitMs <= MAX_TIMER_MS)) {
    throw badRequest("readyWaitMs must be 0 or more; to wait without limit, await node.ready()");
  }
  const settings = resolveSettings([
    ...(config === undefined ? [] : fromFile(config)),
    ...fromOptions(given),
  ]);
  const { backend, handle } = await assembleNode(settings, { authenticate, log });

  let timer: NodeJS.Timeout | undefined;
  try {
    const cache = await openSharedCache(wrapBackend(backend, { close: () => Promise.resolve() }), {
      ...options,
      maxValueBytes: Math.min(options.maxValueBytes ?? Infinity, settings.maxValueSize),
    });
    void handle.stopped.then(() => cache.close());
    await Promise.race([
      handle.ready(),
      new Promise((resolve) => (timer = setTimeout(resolve, readyWaitMs))),
    ]);
    return { ...handle, cache, [Symbol.asyncDispose]: () => handle.close() };
  } catch (error) {
    await handle.close({ drain: false });
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
