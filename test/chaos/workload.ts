import { setTimeout as sleep } from "node:timers/promises";
import type { SharedCache } from "../../src/cache/shared/shared-cache.js";
import { type CacheError, toCacheError } from "../../src/model/errors.js";
import type { Call } from "../checkers/history.js";
import type { Random } from "../sim/world/random.js";
import type { LocalNode } from "../support/processes.js";
import { type Answer, type Request, throughClient, throughNode } from "./callers.js";

export const CLIENT = "client";
export const MAX_TTL_MS = 1_500;

const CALLERS_PER_CLIENT = 16;
const REST_CALLERS = 4;
const CLEAR_EVERY_MS = 3_000;
/** Lasting keys go untouched through whole faults. `kept` ones are never deleted, so any miss shows. */
const LASTING_KEYS = 1_500;
/** Callers collide on a few hot keys, which are replaced before their histories get long. */
const HOT_KEYS = 4;
const CALLS_PER_HOT_SET = 1_200;

/** Callers that keep busy until told to stop, and write down all that they see. */
export class Workload {
  readonly calls: Call[] = [];
  /** Why each call failed that did. */
  readonly reasons = new Map<Call, string>();
  private readonly loops: Promise<void>[] = [];
  private running = true;
  private values = 0;

  constructor(
    cluster: { nodes: LocalNode[] },
    clients: SharedCache<string>[],
    private readonly random: Random,
    thinkMs: number,
  ) {
    for (const client of clients) {
      for (let i = 0; i < CALLERS_PER_CLIENT; i++) this.loop(thinkMs, () => this.stepOf(client));
    }
    for (let i = 0; i < REST_CALLERS; i++) {
      this.loop(2 * thinkMs, () => {
        const node = random.pick(cluster.nodes);
        return this.record(node.id, this.plainRequest(), (request) => throughNode(node, request));
      });
    }
    this.loop(CLEAR_EVERY_MS, () => this.send(clients[0], { kind: "clear", key: this.hotPrefix() }));
  }

  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.loops);
  }

  private loop(meanPauseMs: number, step: () => Promise<unknown>): void {
    const run = async (): Promise<void> => {
      while (this.running) {
        await step();
        await sleep(this.random.between(0, 2 * meanPauseMs));
      }
    };
    this.loops.push(run());
  }

  private async stepOf(client: SharedCache<string>): Promise<unknown> {
    const key = this.hotKey();
    switch (this.random.weighted({ plain: 80, expiring: 6, swap: 5, claim: 4, count: 5 })) {
      case "plain":
        return this.send(client, this.plainRequest());
      case "expiring":
        return this.send(client, { ...this.setOf(key), ttlMs: Math.ceil(this.random.spread(5, MAX_TTL_MS)) });
      case "swap": {
        const { version } = await this.send(client, { kind: "get", key });
        return version && this.send(client, { ...this.setOf(key), ifVersion: version });
      }
      case "claim":
        return this.send(client, { ...this.setOf(key), ifAbsent: true });
      case "count":
        return this.send(client, { kind: "increment", key: `count:${this.hotPrefix()}`, delta: 1 });
    }
  }

  private plainRequest(): Request {
    const family = this.random.weighted({ hot: 2, kept: 1, passing: 1 });
    const key =
      family === "hot" ? this.hotKey() : `${family}:${Math.floor(this.random.between(0, LASTING_KEYS))}`;
    const kind = this.random.weighted({ get: 6, set: 3, delete: family === "kept" ? 0 : 1 });
    return kind === "set" ? this.setOf(key) : { kind, key };
  }

  private setOf(key: string): Request {
    return { kind: "set", key, value: `v${this.values++}` };
  }

  private hotPrefix(): string {
    return `hot${Math.floor(this.calls.length / CALLS_PER_HOT_SET)}:`;
  }

  private hotKey(): string {
    return this.hotPrefix() + Math.floor(this.random.between(0, HOT_KEYS));
  }

  private send(client: SharedCache<string>, request: Request): Promise<Call> {
    return this.record(CLIENT, request, () => throughClient(client, request));
  }

  private async record(
    caller: string,
    request: Request,
    make: (r: Request) => Promise<Answer>,
  ): Promise<Call> {
    const call: Call = {
      ...request,
      caller,
      startMs: performance.now(),
      endMs: Infinity,
      outcome: "unknown",
    };
    this.calls.push(call);
    try {
      Object.assign(call, await make(request), { outcome: "ok" });
    } catch (thrown) {
      // By its name, because a client of the release has an error class of its own.
      const error = (thrown as Error).name === "CacheError" ? (thrown as CacheError) : toCacheError(thrown);
      const { outcome, code, message } = error;
      Object.assign(call, { outcome, errorCode: code });
      this.reasons.set(call, message);
    }
    call.endMs = performance.now();
    return call;
  }
}
