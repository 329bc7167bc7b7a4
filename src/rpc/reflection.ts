import { EventEmitter } from "node:events";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import type { ServiceDefinition, UntypedServiceImplementation } from "@grpc/grpc-js";
import { CacheError } from "../model/errors.js";
import { packagePath } from "../model/installation.js";
import { SERVING_STATUS } from "./health.js";
import type { GuardedMethod, GuardedService } from "./server/service.js";

const PATHS = ["v1", "v1alpha"].map(
  (version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
);

/** The standard health service, whose package ships its code but no descriptor. */
const HEALTH_PACKAGE = {
  Health: {
    methods: {
      Check: { requestType: "HealthCheckRequest", responseType: "HealthCheckResponse" },
      List: { requestType: "HealthListRequest", responseType: "HealthListResponse" },
      Watch: { requestType: "HealthCheckRequest", responseType: "HealthCheckResponse", responseStream: true },
    },
  },
  HealthCheckRequest: { fields: { service: { type: "string", id: 1 } } },
  HealthCheckResponse: {
    fields: { status: { type: "ServingStatus", id: 1 } },
    nested: { ServingStatus: { values: SERVING_STATUS } },
  },
  HealthListRequest: { fields: {} },
  // A map, spelt out: the loader gives a map's entries a name that other languages refuse.
  HealthListResponse: {
    fields: { statuses: { rule: "repeated", type: "StatusesEntry", id: 1 } },
    nested: {
      StatusesEntry: {
        options: { map_entry: true },
        fields: { key: { type: "string", id: 1 }, value: { type: "HealthCheckResponse", id: 2 } },
      },
    },
  },
};

/** Turns one encoded request into its encoded response. */
type Answer = (request: Buffer) => Buffer;

/** Server reflection, v1 and v1alpha, for `services`. Descriptors are loaded on first use, to keep starts quick. */
export function reflectionService(services: readonly GuardedService[]): GuardedService {
  const names = services.flatMap((service) => Object.values(service).map(({ path }) => path.split("/")[1]));
  let loading: Promise<Map<string, Answer>> | undefined;
  const methodAt = (path: string): GuardedMethod => ({
    path,
    requestStream: true,
    responseStream: true,
    rule: "identified",
    decode: (bytes) => bytes,
    encode: (bytes) => bytes as Buffer,
    async *handle(requests) {
      const answer = (await (loading ??= loadAnswers(names))).get(path)!;
      for await (const request of requests as AsyncIterable<Buffer>) yield answer(request);
    },
  });
  return Object.fromEntries(PATHS.map((path) => [path, methodAt(path)]));
}

async function loadAnswers(services: string[]): Promise<Map<string, Answer>> {
  const [{ ReflectionService }, loader] = await Promise.all([
    import("@grpc/reflection"),
    import("@grpc/proto-loader"),
  ]);
  const root = packagePath("proto");
  const files = readdirSync(join(root, "hypercache/v1")).map((file) => `hypercache/v1/${file}`);
  const health = { nested: { grpc: { nested: { health: { nested: { v1: { nested: HEALTH_PACKAGE } } } } } } };
  const definitions = {
    ...loader.loadSync(files, { includeDirs: [root], keepCase: true }),
    ...loader.fromJSON(health as Parameters<typeof loader.fromJSON>[0]),
  };
  const answers = new Map<string, Answer>();
  new ReflectionService(definitions, { services }).addToServer({
    addService(definition, implementation) {
      answers.set(definition.ServerReflectionInfo.path, toAnswer(definition, implementation));
    },
  });
  return answers;
}

/** The library's handler wants a grpc-js stream, and writes each response as soon as it hears the request. */
function toAnswer(
  { ServerReflectionInfo: method }: ServiceDefinition,
  handlers: UntypedServiceImplementation,
): Answer {
  let response: unknown;
  const stream = Object.assign(new EventEmitter(), { write: (message: unknown) => (response = message) });
  (handlers.ServerReflectionInfo as (stream: unknown) => void)(stream);
  return (request) => {
    try {
      stream.emit("data", method.requestDeserialize(request));
    } catch (cause) {
      throw new CacheError("BAD_REQUEST", "the message is not a reflection request", { cause });
    }
    return method.responseSerialize(response);
  };
}
