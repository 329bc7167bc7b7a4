import { newOperation, type Operation } from "../../model/operation.js";
import type { ExpiryOptions } from "./call-options.js";
import type { Dispatcher, Reader } from "./dispatcher.js";
import { isMsgpack } from "./msgpack.js";

const readCounter: Reader<number> = (result) => result.counter;

/** Leaves a counter that the cache's own serializer reads as that number. */
export function increment<V>(
  dispatcher: Dispatcher<V>,
  key: string,
  delta: number,
  options: ExpiryOptions | undefined,
): Promise<number> {
  if (!isMsgpack(dispatcher.serializer))
    return dispatcher.call("increment", key, delta, options, readCounter);
  return dispatcher
    .call("increment", key, delta, options, (result) => result)
    .then(async ({ counter, version }) => {
      // The increment has happened, so nothing that goes wrong afterwards may fail it.
      if (counter >= 0 && counter <= 9)
        await padDigit(dispatcher, key, counter, version, options).catch(() => undefined);
      return counter;
    });
}

/** Rewrites `5` as `05`, which `msgpack` cannot take for 53, unless the key has changed since `version`. */
async function padDigit<V>(
  dispatcher: Dispatcher<V>,
  key: string,
  digit: number,
  version: number,
  options: ExpiryOptions | undefined,
): Promise<void> {
  const consistency = options?.consistency;
  const look: Operation = { ...newOperation("get", key), metadataOnly: true, consistency };
  const { item } = await dispatcher.send(look, options);
  if (item?.version !== version) return;
  const { ttlMs, pinned } = item;
  const value = Buffer.from(`0${digit}`);
  await dispatcher.send(
    { ...newOperation("set", key), value, ttlMs, pinned, ifVersion: version, consistency },
    options,
  );
}
