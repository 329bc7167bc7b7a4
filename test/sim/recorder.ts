import { CacheError, toCacheError } from "../../src/model/errors.js";
import {
  type Done,
  failedResult,
  type Item,
  type Operation,
  type Result,
} from "../../src/model/operation.js";
import type { ScanRequest } from "../../src/model/queries.js";
import { type Call, describeCall, type History, type WatchLog } from "../checkers/history.js";
import type { Invariants } from "./invariants.js";
import type { Witness } from "./witness.js";
import type { SimulatedNode } from "./world/node.js";
import type { World } from "./world/world.js";

const DIED = new CacheError("UNAVAILABLE", "the caller's process has died", { outcome: "unknown" });
const IN_DOUBT = new CacheError("UNAVAILABLE", "answered at ONE", { outcome: "unknown" });

export function textOf(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString();
}

/** For what may fail under faults. Anything else that is thrown is a bug. */
export function ignoreCacheError(thrown: unknown): void {
  if (!(thrown instanceof CacheError)) throw thrown;
}

/** Makes calls from inside a client or a node, and writes them into the history. */
export class Recorder {
  /** What to do for each call that is under way, if its caller dies. */
  private readonly pending = new Map<() => void, SimulatedNode>();
  private lastMs = 0;

  constructor(
    private readonly world: World,
    private readonly history: History,
    private readonly witness: Witness,
    private readonly invariants: Invariants,
  ) {}

  /** Call it whenever a process may have died. */
  review(): void {
    for (const [abandon, node] of this.pending) if (!node.isUp) abandon();
  }

  /** Never rejects. Nothing is promised at ONE, so such a read is left out, and such a write counts as in doubt. */
  execute(caller: string, op: Operation): Promise<Result> {
    const call = this.begin(caller, op.kind, op.key);
    if (op.kind === "set" || op.kind === "getOrSet") call.value = textOf(op.value);
    for (const field of ["ttlMs", "ifVersion", "leaseMs", "lease", "delta"] as const) {
      if (op[field] !== 0) call[field] = op[field];
    }
    if (op.ifAbsent) call.ifAbsent = true;
    if (op.kind !== "get" || op.consistency !== "one") this.history.calls.push(call);
    this.witness.track(op.key);

    const run = (execute: (done: Done) => void): Promise<Result> =>
      new Promise((resolve) =>
        execute((_, result) => resolve(this.end(call, result, op.consistency === "one"))),
      );
    const client = this.world.clients.get(caller);
    if (client) return run((done) => client.process.receive(() => client.dispatcher.execute(op, done)));
    return this.inside(caller, ({ backend }) => run((done) => backend.execute(op, done))).catch((error) =>
      failedResult(caller, toCacheError(error)),
    );
  }

  async clear(caller: string, prefix: string): Promise<void> {
    const call = this.begin(caller, "clear", prefix);
    this.history.calls.push(call);
    try {
      await this.inside(caller, ({ backend }) => backend.clear({ prefix, consistency: undefined }));
      this.finish(call, undefined);
    } catch (error) {
      this.finish(call, toCacheError(error));
      throw error;
    }
  }

  /** Every page of a scan. With values, it counts as a read of each key that was ever used. */
  async scan(caller: string, request: Omit<ScanRequest, "cursor">): Promise<Item[]> {
    const startMs = this.now();
    const items: Item[] = [];
    let cursor = "";
    do {
      const page = await this.inside(caller, ({ backend }) => backend.scan({ ...request, cursor }));
      items.push(...page.items);
      cursor = page.nextCursor;
    } while (cursor !== "");
    if (!request.withValues || request.match !== "" || request.consistency === "one") return items;

    const found = new Map(items.map((item) => [item.key, item]));
    const used = new Set(this.history.calls.flatMap(({ kind, key }) => (kind === "clear" ? [] : key)));
    for (const key of [...used].filter((key) => key.startsWith(request.prefix))) {
      const item = found.get(key);
      const call = { ...this.begin(undefined, "get", key), startMs, node: caller };
      this.history.calls.push(
        Object.assign(call, item && { found: textOf(item.value), version: item.version }),
      );
      this.finish(call, undefined);
    }
    return items;
  }

  watch(name: string, prefix: string): WatchLog {
    const log: WatchLog = { node: name, prefix, events: [] };
    this.world.nodes.get(name)!.backend.watch(prefix, (event) => {
      log.events.push({ atMs: this.now(), ...event });
      this.world.trace(name, `watch ${prefix}: ${event.type} ${event.key} ${event.version}`);
    });
    this.history.watches.push(log);
    return log;
  }

  /** Runs something in a node's process. Rejects if that dies first. */
  inside<T>(name: string, work: (node: SimulatedNode) => Promise<T>): Promise<T> {
    const node = this.world.nodes.get(name);
    if (node === undefined) throw new Error(`there is no node ${name}`);
    let abandon!: () => void;
    return new Promise<T>((resolve, reject) => {
      abandon = () => reject(DIED);
      this.pending.set(abandon, node);
      if (node.isUp) node.process.receive(() => void work(node).then(resolve, reject));
      else abandon();
    }).finally(() => this.pending.delete(abandon));
  }

  /** Never the same twice, so that a call made on the answer to another is seen to come after it. */
  private now(): number {
    return (this.lastMs = Math.max(this.world.scheduler.nowMs, this.lastMs + 1e-6));
  }

  private begin(caller: string | undefined, kind: Call["kind"], key: string): Call {
    const call: Call = { kind, key, caller, startMs: this.now(), endMs: Infinity, outcome: "unknown" };
    if (caller !== undefined) this.invariants.onStart(call);
    return call;
  }

  private end(call: Call, result: Result, isAtOne: boolean): Result {
    const { error = isAtOne ? IN_DOUBT : undefined, item } = result;
    call.node = result.node;
    if (error === undefined) {
      if (call.kind !== "get") call.applied = result.applied;
      if (item !== undefined && !result.applied && item.value.length === item.size)
        call.found = textOf(item.value);
      if (call.kind === "increment") call.counter = result.counter;
      if (result.lease !== 0) call.lease = result.lease;
      call.version = result.applied ? result.version : item?.version;
    }
    this.finish(call, error);
    return result;
  }

  private finish(call: Call, error: CacheError | undefined): void {
    call.endMs = this.now();
    call.outcome = error?.outcome ?? "ok";
    call.errorCode = error?.code;
    if (error === undefined) this.invariants.onAnswer(call);
    if (this.world.isTraced) this.world.trace("call", `${describeCall(call)} ${error?.message ?? ""}`);
  }
}
