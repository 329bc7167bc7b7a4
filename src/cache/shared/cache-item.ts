import type { Item } from "../../model/operation.js";
import { decodeValue, type Serializer } from "./serializer.js";

/** An entry with what is known about it. `size` is in bytes, as serialised. */
export interface CacheItem<V> extends Omit<Item, "value"> {
  value: V;
}

export function toCacheItem<V>(serializer: Serializer<V>, item: Item): CacheItem<V> {
  return { ...item, value: decodeValue(serializer, item.value) };
}
