import { Client, credentials, Metadata, type StatusObject, status } from "@grpc/grpc-js";
import { onTestFinished, vi } from "vitest";
import * as wire from "../../gen/hypercache/v1/cache.js";
import { openSecurity } from "../../src/auth/security.js";
import type { Backend } from "../../src/backends/backend.js";
import { openMemoryBackend } from "../../src/backends/memory.js";
import { wrapBackend } from "../../src/cache/middleware/middleware.js";
import { defaultPolicies } from "../../src/eviction/registry.js";
import { ByteBudget } from "../../src/model/byte-budget.js";
import { MIB } from "../../src/model/limits.js";
import { formatAddress } from "../../src/model/listen-address.js";
import { cacheService } from "../../src/rpc/cache/service.js";
import { openChannel } from "../../src/rpc/channel.js";
import { CODE_TRAILER, OUTCOME_TRAILER } from "../../src/rpc/errors.js";
import { healthService } from "../../src/rpc/health.js";
import { startGrpcListener } from "../../src/rpc/server/listener.js";
import { encode } from "./messages.js";

export const MAX_VALUE_BYTES = 4 * MIB;

const { methods, fullName } = wire.CacheServiceDefinition;
export type Method = keyof typeof methods;
type Request<M extends Method> = ReturnType<(typeof methods)[M]["requestType"]["decode"]>;
type Response<M extends Method> = ReturnType<(typeof methods)[M]["responseType"]["decode"]>;

export function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(check, { timeout: 30_000, interval: 10 });
}

/** How a call ended, in the words of the documentation. */
function describeEnd({ code, details, metadata }: StatusObject) {
  const [ours, outcome] = [CODE_TRAILER, OUTCOME_TRAILER].map((name) => metadata.get(name).at(0));
  return { status: status[code], code: ours, outcome, details };
}

/** The cache service of a lone node in this process, and a plain gRPC client. All end with the test. */
export async function startService(overridesOf: (store: Backend) => Partial<Backend> = () => ({})) {
  const store = await openMemoryBackend({ policy: defaultPolicies().get("lru"), nodeId: "n1" });
  const backend = wrapBackend(store, overridesOf(store));
  const closing = new AbortController();
  const refused: string[] = [];
  const budget = new ByteBudget(256 * MIB);
  const listener = await startGrpcListener({
    plane: "client",
    address: { host: "127.0.0.1", port: 0 },
    security: openSecurity(),
    budget,
    services: [
      cacheService({
        backend,
        maxValueBytes: MAX_VALUE_BYTES,
        closing: closing.signal,
        onRefusal: (_, error) => refused.push(error.code),
      }),
      healthService({ backend, closing: closing.signal }),
    ],
  });
  const address = formatAddress(listener.address);
  const client = new Client(address, credentials.createInsecure(), { channelOverride: openChannel(address) });
  onTestFinished(async () => {
    client.close();
    await listener.close(0);
    await store.close();
  });

  const codecOf = <M extends Method>(method: M) =>
    [
      `/${fullName}/${methods[method].name}`,
      (request: Partial<Request<M>> | Buffer) =>
        Buffer.isBuffer(request) ? request : encode<unknown>(methods[method].requestType, request),
      (bytes: Buffer) => methods[method].responseType.decode(bytes) as Response<M>,
    ] as const;

  function call<M extends Method>(method: M, request: Partial<Request<M>> | Buffer, timeoutMs = 50_000) {
    return new Promise<Response<M>>((resolve, reject) => {
      client.makeUnaryRequest(
        ...codecOf(method),
        request,
        { deadline: Date.now() + timeoutMs },
        (error, reply) => (error ? reject(Object.assign(error, describeEnd(error))) : resolve(reply!)),
      );
    });
  }

  /** `replies` fills only while `call` is not paused. */
  function stream<M extends Method>(method: M) {
    const call = client.makeBidiStreamRequest(...codecOf(method), new Metadata());
    const replies: Response<M>[] = [];
    call.on("data", (reply) => replies.push(reply)).on("error", () => undefined);
    const ended = new Promise<ReturnType<typeof describeEnd>>((resolve) =>
      call.on("status", (end) => setImmediate(resolve, describeEnd(end))),
    );
    return { call, replies, ended };
  }

  return { address, store, budget, closing, refused, call, stream };
}
