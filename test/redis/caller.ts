import { onTestFinished, vi } from "vitest";
import type { Backend } from "../../src/backends/backend.js";
import { openRedisBackend } from "../../src/backends/redis/backend.js";
import type { RedisOptions } from "../../src/backends/redis/options.js";
import { newOperation, type Operation, type OperationKind, type Result } from "../../src/model/operation.js";
import type { ScanRequest, WatchEvent } from "../../src/model/queries.js";
import { parseScanRequest } from "../../src/model/validate.js";

type Fields = Partial<Omit<Operation, "value">> & { value?: string | Buffer };

/** A backend with promises, and text for values. */
export class Caller {
  readonly backend: Backend;

  constructor(backend: Backend) {
    this.backend = backend;
  }

  /** The result, also when it is an error. */
  attempt(kind: OperationKind, key: string, { value = "", ...fields }: Fields = {}): Promise<Result> {
    const op = {
      ...newOperation(kind, key),
      ...fields,
      value: typeof value === "string" ? Buffer.from(value) : value,
    };
    return new Promise((resolve) => this.backend.execute(op, (_, result) => resolve(result)));
  }

  async run(kind: OperationKind, key: string, fields?: Fields): Promise<Result> {
    const result = await this.attempt(kind, key, fields);
    if (result.error !== undefined) throw result.error;
    return result;
  }

  set(key: string, value: string | Buffer, fields?: Fields): Promise<Result> {
    return this.run("set", key, { value, ...fields });
  }

  async fill(keys: string[]): Promise<void> {
    await Promise.all(keys.map((key) => this.set(key, key)));
  }

  async get(key: string): Promise<string | undefined> {
    const { item } = await this.run("get", key);
    return item && Buffer.from(item.value).toString();
  }

  page(request: Partial<ScanRequest>) {
    return this.backend.scan(parseScanRequest(request));
  }

  /** Sorted. `between` runs after each page. */
  async keys(request: Partial<ScanRequest> = {}, between?: () => Promise<unknown>): Promise<string[]> {
    const keys: string[] = [];
    let cursor = "";
    do {
      const page = await this.page({ ...request, cursor });
      keys.push(...page.items.map((item) => item.key));
      cursor = page.nextCursor;
      await between?.();
    } while (cursor !== "");
    return keys.sort();
  }

  clear(prefix = ""): Promise<void> {
    return this.backend.clear({ prefix, consistency: undefined });
  }

  /** Returns once the watch is live. `changes()` leaves out heartbeats and the opening reset. */
  async watch(prefix = "") {
    const events: WatchEvent[] = [];
    const stop = this.backend.watch(prefix, (event) => events.push(event));
    await eventually(() => events.length > 0);
    const changes = () =>
      events
        .slice(1)
        .filter((event) => event.type !== "heartbeat")
        .map((event) => `${event.type} ${event.key}`.trim());
    return { events, changes, stop };
  }

  ready(): Promise<unknown> {
    return eventually(() => this.backend.isReady());
  }

  /** A deadline so many milliseconds from now. */
  within(ms: number): Fields {
    return { deadlineMs: this.backend.now() + ms };
  }
}

let opened = 0;

/** With a prefix of its own unless one is given, and closed when the test ends. */
export async function open(options: RedisOptions): Promise<Caller> {
  const backend = await openRedisBackend({
    prefix: `p${++opened}`,
    nodeId: "n1",
    timeoutMs: 20_000,
    ...options,
  });
  onTestFinished(() => backend.close());
  return new Caller(backend);
}

export function eventually(holds: () => unknown): Promise<unknown> {
  return vi.waitUntil(holds, { timeout: 30_000, interval: 10 });
}

export function numbered(prefix: string, count: number): string[] {
  return Array.from({ length: count }, (_, index) => `${prefix}${index}`).sort();
}
