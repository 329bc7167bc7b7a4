import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { HealthDefinition } from "nice-grpc-server-health";
import type { Backend } from "../backends/backend.js";
import { CacheError } from "../model/errors.js";
import { BYTES, tag } from "./codec/reader.js";
import { type GuardedService, guardService } from "./server/service.js";
import { follow } from "./stream-life.js";

/** The numbers of `grpc.health.v1.HealthCheckResponse.ServingStatus`. */
export const SERVING_STATUS = { UNKNOWN: 0, SERVING: 1, NOT_SERVING: 2, SERVICE_UNKNOWN: 3 } as const;

/** The empty name is the server as a whole. */
const KNOWN_SERVICES = ["", "hypercache.v1.CacheService"];

const { check } = HealthDefinition.methods;
const [ENTRY, ENTRY_KEY, ENTRY_VALUE] = [tag(1, BYTES), tag(1, BYTES), tag(2, BYTES)];

interface Statuses {
  statuses: [service: string, status: number][];
}

/** A map from services to their statuses. `List` is newer than the library's definition, which lacks it. */
const LIST_RESPONSE = {
  encode({ statuses }: Statuses): BinaryWriter {
    const writer = new BinaryWriter();
    for (const [service, status] of statuses) {
      writer.uint32(ENTRY).fork().uint32(ENTRY_KEY).string(service);
      writer.uint32(ENTRY_VALUE).bytes(check.responseType.encode({ status }).finish()).join();
    }
    return writer;
  },
  decode(): Statuses {
    throw new Error("a server decodes no responses");
  },
};

const HEALTH_SERVICE = {
  ...HealthDefinition,
  methods: { ...HealthDefinition.methods, list: { ...check, name: "List", responseType: LIST_RESPONSE } },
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
