import { BinaryWriter } from "@bufbuild/protobuf/wire";
import type { MethodDefinition } from "@grpc/grpc-js";
import type { Backend } from "../backends/backend.js";
import { CacheError } from "../model/errors.js";
import { BYTES, Reader, tag, VARINT } from "./codec/reader.js";
import { type GuardedService, guardService } from "./server/service.js";
import { follow } from "./stream-life.js";

/** The numbers of `grpc.health.v1.HealthCheckResponse.ServingStatus`. */
export const SERVING_STATUS = { UNKNOWN: 0, SERVING: 1, NOT_SERVING: 2, SERVICE_UNKNOWN: 3 } as const;

/** The empty name is the server as a whole. */
const KNOWN_SERVICES = ["", "hypercache.v1.CacheService"];

const SERVICE = tag(1, BYTES);
const STATUS = tag(1, VARINT);
const [ENTRY, ENTRY_KEY, ENTRY_VALUE] = [tag(1, BYTES), tag(1, BYTES), tag(2, BYTES)];

/** Each message has one field, which is less than a package for them would bring. A server needs one way of each. */
const MESSAGES = {
  requestStream: false,
  requestDeserialize(bytes: Buffer): { service: string } {
    const reader = new Reader(bytes);
    let service = "";
    while (reader.hasMore(bytes.length)) {
      const field = reader.uint();
      if (field === SERVICE) service = reader.text();
      else reader.skip(field);
    }
    return { service };
  },
  responseSerialize: ({ status }: { status: number }) => Buffer.of(STATUS, status),
} as MethodDefinition<{ service: string }, { status: number }> & { requestStream: false };

const LIST_MESSAGES = {
  requestStream: false,
  requestDeserialize: (_: Buffer): object => ({}),
  responseSerialize({ statuses }: { statuses: [service: string, status: number][] }): Buffer {
    const writer = new BinaryWriter();
    for (const [service, status] of statuses) {
      writer.uint32(ENTRY).fork().uint32(ENTRY_KEY).string(service);
      writer.uint32(ENTRY_VALUE).bytes(MESSAGES.responseSerialize({ status })).join();
    }
    return Buffer.from(writer.finish());
  },
} as MethodDefinition<object, { statuses: [string, number][] }> & { requestStream: false };

const HEALTH_SERVICE = {
  list: { ...LIST_MESSAGES, path: "/grpc.health.v1.Health/List", responseStream: false as const },
  check: { ...MESSAGES, path: "/grpc.health.v1.Health/Check", responseStream: false as const },
  watch: { ...MESSAGES, path: "/grpc.health.v1.Health/Watch", responseStream: true as const },
};

export interface HealthServiceOptions {
  backend: Pick<Backend, "isReady" | "onChange">;
  /** Aborting it reports NOT_SERVING, and ends the watches. */
  closing?: AbortSignal;
}

/** `grpc.health.v1.Health`, which says SERVING only while the backend is ready. */
export function healthService({ backend, closing }: HealthServiceOptions): GuardedService {
  const statusOf = (service: string): number => {
    if (!KNOWN_SERVICES.includes(service)) return SERVING_STATUS.SERVICE_UNKNOWN;
    return backend.isReady() && !closing?.aborted ? SERVING_STATUS.SERVING : SERVING_STATUS.NOT_SERVING;
  };
  return guardService(
    HEALTH_SERVICE,
    {
      list: () => Promise.resolve({ statuses: KNOWN_SERVICES.map((name) => [name, statusOf(name)]) }),
      check({ service }) {
        if (KNOWN_SERVICES.includes(service)) return Promise.resolve({ status: statusOf(service) });
        throw new CacheError("NOT_FOUND", `health is reported for ${JSON.stringify(KNOWN_SERVICES)} only`);
      },
      watch({ service }, { signal }) {
        let last: number | undefined;
        return follow(
          { cancelled: signal, closing },
          (wake) => backend.onChange(wake),
          () => {
            const status = statusOf(service);
            return status === last ? undefined : { status: (last = status) };
          },
        );
      },
    },
    "open",
  );
}
