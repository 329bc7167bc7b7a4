import type { ServiceImplementation } from "nice-grpc";
import type * as wire from "../../../gen/hypercache/v1/cache.js";
import type { Backend } from "../../backends/backend.js";
import { CALL_OVERHEAD_BYTES, OVERLOADED } from "../../model/byte-budget.js";
import { DEFAULT_MAX_VALUE_BYTES } from "../../model/limits.js";
import type { Result } from "../../model/operation.js";
import { keyError, parseClearRequest, parseScanRequest, prefixError, throwIf } from "../../model/validate.js";
import { toItemMessage, toTopologyMessage } from "../codec/messages.js";
import { decodeConsistency } from "../codec/requests.js";
import { toErrorMessage } from "../errors.js";
import { endingWith } from "../server/pipe.js";
import {
  type Guard,
  type GuardedContext,
  type GuardedService,
  guardService,
  type Rules,
} from "../server/service.js";
import { type Entry, runBatch } from "./batch.js";
import { CACHE_SERVICE } from "./definition.js";
import { Pipeline } from "./pipeline.js";
import { deadlineOf, screen, type Serving } from "./serving.js";
import { watchKeys, watchTopology } from "./watch.js";

export interface CacheServiceOptions {
  backend: Backend;
  maxValueBytes?: number;
  /** Abort it just before the listener closes. Streams then answer what they started, and end with DRAINING. */
  closing?: AbortSignal;
  /** Hears of each operation that is turned away before it reaches the backend. */
  onRefusal?: Serving["onRefusal"];
  /** Is shown pipelined operations a little before they run, and before they are validated. */
  prefetch?: Serving["prefetch"];
}

type Handlers = ServiceImplementation<typeof CACHE_SERVICE, Guard>;

/** Keys and prefixes are checked besides, for each operation. */
const RULES: Rules<typeof CACHE_SERVICE> = {
  get: "read",
  set: "write",
  delete: "write",
  getOrSet: "write",
  increment: "write",
  touch: "write",
  batchGet: "read",
  batchSet: "write",
  batchDelete: "write",
  pipeline: "identified",
  scan: "read",
  clear: "write",
  watch: "read",
  getTopology: "identified",
  watchTopology: "identified",
  getStats: "read",
};

/** `hypercache.v1.CacheService` over any backend. */
export function cacheService(options: CacheServiceOptions): GuardedService {
  const { backend, maxValueBytes = DEFAULT_MAX_VALUE_BYTES, closing, onRefusal, prefetch } = options;
  let node: string | undefined;
  const serving: Serving = {
    backend,
    maxValueBytes,
    closing,
    onRefusal,
    prefetch,
    // Asked on first use, because a node learns its id from the ports that it has bound.
    get node() {
      return (node ??= backend.topology().node);
    },
  };
  const handlers = { ...singleHandlers(serving), ...batchHandlers(serving), ...otherHandlers(serving) };
  return guardService(CACHE_SERVICE, handlers, RULES);
}

type SingleMethod = "get" | "set" | "delete" | "getOrSet" | "increment" | "touch";
/** Each method's encoder picks the fields of its own message. */
type SingleResponse = wire.GetResponse & wire.SetResponse & wire.DeleteResponse & wire.IncrementResponse;

function singleHandlers(serving: Serving): Pick<Handlers, SingleMethod> {
  const { backend } = serving;
  async function handle({ op, fault }: Entry, context: GuardedContext): Promise<SingleResponse> {
    throwIf(screen(op, fault, serving, context));
    op.deadlineMs = deadlineOf(serving, context);
    const result = await new Promise<Result>((resolve) =>
      backend.execute(op, (_, answer) => resolve(answer)),
    );
    throwIf(result.error);
    // Refused before it is encoded: a burst of large reads would otherwise stall the node on replies that it drops.
    const readBytes = result.applied ? 0 : (result.item?.value.length ?? 0);
    if (readBytes > CALL_OVERHEAD_BYTES && !context.budget.tryTake(readBytes)) throw OVERLOADED;
    const { item, applied, version, lease, counter, node } = result;
    return {
      found: op.kind === "get" ? item !== undefined : applied,
      stored: applied,
      deleted: applied,
      item: item && { ...toItemMessage(item), key: op.key },
      value: counter,
      version,
      lease,
      node,
      owners: backend.owners(op.key),
    };
  }
  return { get: handle, set: handle, delete: handle, getOrSet: handle, increment: handle, touch: handle };
}

type BatchMethod = "batchGet" | "batchSet" | "batchDelete";

function batchHandlers(serving: Serving): Pick<Handlers, BatchMethod> {
  const common = (key: string, { error }: Result): Pick<wire.BatchGetResult, "key" | "error" | "owners"> => ({
    key,
    error: error && toErrorMessage(error),
    owners: keyError(key) === undefined ? serving.backend.owners(key) : [],
  });
  const handler =
    <Fields>(fieldsOf: (result: Result) => Fields) =>
    async (entries: Entry[], context: GuardedContext) => {
      const results = await runBatch(entries, serving, context);
      return {
        results: results.map((result, index) => ({
          ...common(entries[index].op.key, result),
          ...fieldsOf(result),
        })),
        node: serving.node,
      };
    };
  return {
    batchGet: handler(({ item }) => ({ found: item !== undefined, item: item && toItemMessage(item) })),
    batchSet: handler(({ applied, version }) => ({ stored: applied, version })),
    batchDelete: handler(({ applied }) => ({ deleted: applied })),
  };
}

function otherHandlers(serving: Serving): Omit<Handlers, SingleMethod | BatchMethod> {
  const { backend } = serving;
  return {
    pipeline: (_, context) => endingWith(new Pipeline(serving, context).run()),
    async scan(message, { access }) {
      const request = parseScanRequest({ ...message, consistency: decodeConsistency(message.consistency) });
      throwIf(access.checkPrefix("read", request.prefix));
      const { items, nextCursor } = await backend.scan(request);
      return { items: items.map(toItemMessage), nextCursor, node: serving.node };
    },
    async clear(message, { access }) {
      const request = parseClearRequest({ ...message, consistency: decodeConsistency(message.consistency) });
      throwIf(access.checkPrefix("write", request.prefix));
      await backend.clear(request);
      return { node: serving.node };
    },
    watch({ prefix }, context) {
      throwIf(prefixError(prefix) ?? context.access.checkPrefix("read", prefix));
      return watchKeys(prefix, serving, context);
    },
    getTopology: () => Promise.resolve(toTopologyMessage(backend.topology())),
    watchTopology: (_, context) => watchTopology(serving, context),
    async getStats() {
      const statistics = Object.entries(await backend.stats()).map(([name, value]) => ({ name, value }));
      return { statistics, node: serving.node };
    },
  };
}
