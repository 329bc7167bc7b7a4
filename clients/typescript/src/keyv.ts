import { EventEmitter } from "node:events";
import type { SharedCache } from "../../../src/cache/shared/shared-cache.js";
import { CacheError, type ErrorCode, toCacheError } from "../../../src/model/errors.js";
import { connect, type ConnectOptions } from "./connect.js";
import { keyv6NameOf, keyv6RangeOf, prefixOf, type Range, strayRangeOf } from "./keyv-names.js";
import { catchKeyv, type Keyv5 } from "./keyv-sharing.js";

/** What the store needs of a cache. One opened with `bytes` or `text` will do. */
export type KeyvCache = SharedCache<Buffer> | SharedCache<string>;

/** Where to connect, or a cache that is open already and that the store will leave open. */
export type KeyvSource = Omit<ConnectOptions, "serializer"> | KeyvCache;

/** What the Keyvs on one store have in common. */
interface Common {
  source: KeyvSource;
  connecting?: Promise<KeyvCache>;
  /** The newest write in flight, by name. */
  writes: Map<string, Promise<unknown>>;
  /** Of the last Keyv 5 to take a store that already had one. */
  lastNamespace?: string;
}

const OUT_OF_REACH: readonly ErrorCode[] = ["UNAVAILABLE", "DEADLINE_EXCEEDED"];

/**
 * A storage adapter for Keyv 5 and 6, and so for cache-manager. It connects at first use, and keeps
 * trying while the cluster is away. Keys are stored under `keyv/<namespace>/`, so that `clear` never reaches
 * another namespace or the cluster's other keys.
 *
 * It must not gain all of `setMany`, `hasMany` and `deleteMany`: Keyv 6 would then keep its namespace in the
 * store, as Keyv 5 does. Its members are not #private, since `giveOwnStore` inherits from an instance.
 */
export class KeyvHyperCache extends EventEmitter {
  /** Keyv 5 offers `iterator()` only to stores that name one of its own dialects, and reads `url`. */
  readonly opts: Record<string, unknown> = { dialect: "redis", url: "" };
  private readonly common: Common;
  private ownNamespace: string | undefined;
  private wasAskedForCapabilities = false;
  /** Those that listened for errors when the namespace was last set. */
  private knownListeners = 0;

  constructor(source: KeyvSource) {
    super();
    if (typeof source !== "object" || source === null) {
      throw new CacheError("BAD_REQUEST", "KeyvHyperCache takes { endpoints } or an open cache");
    }
    this.common = { source, writes: new Map() };
  }

  get namespace(): string | undefined {
    return this.ownNamespace;
  }

  /** Keyv 5 sets this as it takes the store, right after it has begun to listen for errors. */
  set namespace(namespace: string | undefined) {
    const { ownNamespace, knownListeners } = this;
    this.ownNamespace = namespace;
    this.knownListeners = this.listenerCount("error");
    if (knownListeners === 0 || this.knownListeners <= knownListeners) return;
    catchKeyv(this, (keyv) => {
      this.giveOwnStore(keyv, namespace);
      this.ownNamespace = ownNamespace;
      this.knownListeners--;
    });
  }

  /** Only Keyv 6 reads this, as it takes the store. Declaring none keeps the TTLs of `set` relative. */
  get capabilities(): undefined {
    this.wasAskedForCapabilities = true;
    return undefined;
  }

  // Keyv types what a store returns as its decoded value, although it is the text that it stored.
  async get<Value>(key: string): Promise<Value | undefined> {
    try {
      const names = this.namesOf(key);
      const cache = await this.open();
      const values = await Promise.all(names.map<Promise<Stored>>((name) => cache.get(name)));
      return firstText(values) as Value | undefined;
    } catch (error) {
      // Keyv 5 turns a failed get into a miss and tells nobody, unless the store does.
      if (!this.servesKeyv6 && this.listenerCount("error") > 0) this.emit("error", error);
      throw error;
    }
  }

  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    const names = keys.map((key) => this.namesOf(key));
    const values = await (await this.open()).getMany(names.flat());
    let at = 0;
    return names.map(({ length }) => firstText(values.slice(at, (at += length))) as Value | undefined);
  }

  async has(key: string): Promise<boolean> {
    const names = this.namesOf(key);
    const cache = await this.open();
    return (await Promise.all(names.map((name) => cache.has(name)))).includes(true);
  }

  /** Keyv hides a failure from its caller, so the value that was to be replaced is deleted. */
  async set(key: string, value: string, ttlMs?: number): Promise<boolean> {
    const [name, ...strays] = this.namesOf(key);
    const cache = await this.open();
    const { writes } = this.common;
    const write = Promise.all([
      cache.set(name, value, { ttlMs }),
      ...strays.map((stray) => cache.delete(stray)),
    ]);
    writes.set(name, write);
    try {
      return (await write)[0];
    } catch (error) {
      if (writes.get(name) === write) {
        const deleting = cache.delete(name).catch(() => undefined);
        // The caller has waited for a cache that does not answer once, and is not made to wait again.
        if (!OUT_OF_REACH.includes(toCacheError(error).code)) await deleting;
      }
      throw error;
    } finally {
      if (writes.get(name) === write) writes.delete(name);
    }
  }

  /** Whether the key was there. Keyv wants to know, and a delete alone does not say. */
  async delete(key: string): Promise<boolean> {
    const names = this.namesOf(key);
    const cache = await this.open();
    const answers = await Promise.all(
      names.map((name) => Promise.all([cache.has(name), cache.delete(name)])),
    );
    return answers.some(([existed]) => existed);
  }

  async clear(): Promise<void> {
    const ranges = this.rangesOf(this.namespace);
    const cache = await this.open();
    await Promise.all(ranges.map(({ name }) => cache.clear({ prefix: name })));
  }

  /** Keyv 6 also clears a namespace through this. */
  async *iterator<Value>(namespace?: string): AsyncGenerator<[string, Awaited<Value>], void> {
    const ranges =
      this.servesKeyv6 && namespace ? [keyv6RangeOf(namespace)] : this.rangesOf(namespace ?? this.namespace);
    const cache = await this.open();
    for (const range of ranges) {
      for await (const { key: name, value } of cache.scanItems({ prefix: range.name })) {
        yield [range.key + name.slice(range.name.length), value.toString() as Awaited<Value>];
      }
    }
  }

  /** Closes the connection that the store opened. A later call opens another. */
  async disconnect(): Promise<void> {
    const { connecting } = this.common;
    this.common.connecting = undefined;
    await (await connecting?.catch(() => undefined))?.close();
  }

  private get servesKeyv6(): boolean {
    return this.wasAskedForCapabilities && this.knownListeners === 0;
  }

  /** The new store is this one in all but its namespace and its listeners. */
  private giveOwnStore(keyv: Keyv5, namespace: string | undefined): void {
    const store = Object.create(this, { namespace: { value: namespace, writable: true } }) as this;
    Reflect.apply(EventEmitter, store, []);
    this.off("error", this.listeners("error").at(-1) as () => void);
    this.common.lastNamespace = keyv.opts.useKeyPrefix === false ? undefined : namespace;
    keyv.store = store;
  }

  /** The name that is written, and then any other at which the key may be. Asked before a wait, as namespaces change. */
  private namesOf(key: string): string[] {
    if (this.servesKeyv6) return [keyv6NameOf(key, this.namespace)];
    return this.rangesOf(this.namespace)
      .filter((range) => key.startsWith(range.key))
      .map((range) => range.name + key.slice(range.key.length));
  }

  private rangesOf(namespace: string | undefined): Range[] {
    const own = { key: "", name: prefixOf(namespace) };
    const stray = strayRangeOf(namespace, this.common.lastNamespace);
    return stray === undefined ? [own] : [own, stray];
  }

  private open(): Promise<KeyvCache> {
    const { common } = this;
    if ("getOrLoad" in common.source) return Promise.resolve(common.source);
    return (common.connecting ??= connect({
      requireReady: false,
      ...common.source,
      serializer: "text",
    }).catch((error: unknown) => {
      common.connecting = undefined;
      throw error;
    }));
  }
}

type Stored = Buffer | string | undefined;

function firstText(values: Stored[]): string | undefined {
  return values.find((value) => value !== undefined)?.toString();
}
