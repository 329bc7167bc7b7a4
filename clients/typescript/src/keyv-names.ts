/**
 * Where Keyv's keys are in the cache. Keyv 5 tells the store its namespace, and gives it keys that read
 * `<namespace>:<key>`. Keyv 6 tells it nothing, and gives `<namespace>::<key>`. Both are stored as
 * `keyv/<namespace>/<namespace>:<key>`, so that the two versions share their entries.
 */

const KEYV_6_SEPARATOR = "::";

/** Keys that start with `key` have names that start with `name`, and go on alike. */
export interface Range {
  key: string;
  name: string;
}

export function prefixOf(namespace: string | undefined): string {
  return `keyv/${encodeURIComponent(namespace ?? "")}/`;
}

/** For a key, or the start of one, from Keyv 6. */
export function keyv6NameOf(key: string, storeNamespace: string | undefined): string {
  const at = key.indexOf(KEYV_6_SEPARATOR);
  if (at <= 0) return prefixOf(storeNamespace) + key;
  const namespace = key.slice(0, at);
  return `${prefixOf(namespace)}${namespace}:${key.slice(at + KEYV_6_SEPARATOR.length)}`;
}

export function keyv6RangeOf(namespace: string): Range {
  const key = namespace + KEYV_6_SEPARATOR;
  return { key, name: keyv6NameOf(key, undefined) };
}

/**
 * Release 0.1.0 stored the entries of all the Keyvs on one store in the namespace of the last. This is where
 * those of `namespace` are, unless they cannot be told from the last one's own.
 */
export function strayRangeOf(namespace: string | undefined, last: string | undefined): Range | undefined {
  if (!namespace || !last) return undefined;
  const [key, lastKey] = [`${namespace}:`, `${last}:`];
  return key.startsWith(lastKey) || lastKey.startsWith(key) ? undefined : { key, name: prefixOf(last) + key };
}
