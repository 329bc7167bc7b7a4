import { EventEmitter } from "node:events";
import type { SharedCache } from "../../../src/cache/shared/shared-cache.js";
import { CacheError } from "../../../src/model/errors.js";
import { connect, type ConnectOptions } from "./connect.js";

/** What the store needs of a cache. One opened with `bytes` or `text` will do. */
export type KeyvCache = SharedCache<Buffer> | SharedCache<string>;

/** Where to connect, or a cache that is open already and that the store will leave open. */
export type KeyvSource = Omit<ConnectOptions, "serializer"> | KeyvCache;

/**
 * A storage adapter for Keyv 5, and so for cache-manager. It connects at first use, and tries again
 * at the next use if that fails. A key is stored as `keyv/<namespace>/<key>`, so that `clear` never
 * reaches another namespace or the cluster's other keys.
 */
export class KeyvHyperCache extends EventEmitter {
  /** Keyv offers `iterator()` only to stores that name one of its own dialects, and reads `url`. */
  readonly opts: Record<string, unknown> = { dialect: "redis", url: "" };
  /** Keyv sets this. */
  namespace: string | undefined;
  readonly #source: KeyvSource;
  #connecting: Promise<KeyvCache> | undefined;

  constructor(source: KeyvSource) {
    super();
    if (typeof source !== "object" || source === null) {
      throw new CacheError("BAD_REQUEST", "KeyvHyperCache takes { endpoints } or an open cache");
    }
    this.#source = source;
  }

  // Keyv types what a store returns as its decoded value, although it is the text that it stored.
  async get<Value>(key: string): Promise<Value | undefined> {
    try {
      const value = await this.#use<Buffer | string | undefined>((cache, prefix) => cache.get(prefix + key));
      return value?.toString() as Value | undefined;
    } catch (error) {
      // Keyv turns a failed get into a miss and tells nobody, unless the store does.
      if (this.listenerCount("error") > 0) this.emit("error", error);
      throw error;
    }
  }

  getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return this.#use(async (cache, prefix) => {
      const values = await cache.getMany(keys.map((key) => prefix + key));
      return values.map((value) => value?.toString() as Value | undefined);
    });
  }

  has(key: string): Promise<boolean> {
    return this.#use((cache, prefix) => cache.has(prefix + key));
  }

  set(key: string, value: string, ttlMs?: number): Promise<boolean> {
    return this.#use((cache, prefix) => cache.set(prefix + key, value, { ttlMs }));
  }

  /** Whether the key was there. Keyv wants to know, and a delete alone does not say. */
  delete(key: string): Promise<boolean> {
    return this.#use(async (cache, prefix) => {
      const [existed] = await Promise.all([cache.has(prefix + key), cache.delete(prefix + key)]);
      return existed;
    });
  }

  clear(): Promise<void> {
    return this.#use((cache, prefix) => cache.clear({ prefix }));
  }

  async *iterator<Value>(namespace = this.namespace): AsyncGenerator<[string, Awaited<Value>], void> {
    const prefix = prefixOf(namespace);
    for await (const { key, value } of (await this.#open()).scanItems({ prefix })) {
      yield [key.slice(prefix.length), value.toString() as Awaited<Value>];
    }
  }

  /** Closes the connection that the store opened. A later call opens another. */
  async disconnect(): Promise<void> {
    const connecting = this.#connecting;
    this.#connecting = undefined;
    await (await connecting?.catch(() => undefined))?.close();
  }

  async #use<T>(call: (cache: KeyvCache, prefix: string) => Promise<T>): Promise<T> {
    // Read before the wait: a Keyv that shares this store may change the namespace meanwhile.
    const prefix = prefixOf(this.namespace);
    return call(await this.#open(), prefix);
  }

  #open(): Promise<KeyvCache> {
    if ("getOrLoad" in this.#source) return Promise.resolve(this.#source);
    return (this.#connecting ??= connect({ ...this.#source, serializer: "text" }).catch((error: unknown) => {
      this.#connecting = undefined;
      throw error;
    }));
  }
}

function prefixOf(namespace: string | undefined): string {
  return `keyv/${encodeURIComponent(namespace ?? "")}/`;
}
