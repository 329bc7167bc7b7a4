import { CacheError, toCacheError } from "../../model/errors.js";
import type { Item } from "../../model/operation.js";
import { decodeValue, type Serializer } from "./serializer.js";

/** An entry with what is known about it. `size` is in bytes, as serialised. */
export interface CacheItem<V> extends Omit<Item, "value"> {
  value: V;
}

export function toCacheItem<V>(serializer: Serializer<V>, item: Item): CacheItem<V> {
  return { ...item, value: decodeItem(serializer, item) };
}

/** The item's value. A failure names the key, which the caller of a batch or a scan could not tell. */
export function decodeItem<V>(serializer: Serializer<V>, { key, value }: Item): V {
  try {
    return decodeValue(serializer, value);
  } catch (thrown) {
    const { code, message, cause } = toCacheError(thrown);
    throw new CacheError(code, `${message} (key ${JSON.stringify(key)})`, { cause });
  }
}
