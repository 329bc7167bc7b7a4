import type {
  CallContext,
  CompatServiceDefinition,
  GrpcJsServiceDefinition,
  NormalizedServiceDefinition,
  ServiceDefinition,
  ServiceImplementation,
  TsProtoServiceDefinition,
} from "nice-grpc";
import type { Access, Rule } from "../../auth/access.js";
import type { ByteBudget } from "../../model/byte-budget.js";
import type { GuardedCall } from "./guarded-call.js";

/** What the guard adds to the context of every handler. */
export interface Guard {
  /** The method's own rule has been checked. Keys and prefixes are the handler's to check. */
  access: Access;
  /**
   * For what the handler holds: work in progress, and results that it has not yielded yet. Messages on
   * their way in and out are counted already. What is still taken when the call ends is given back.
   */
  budget: ByteBudget;
  /** The caller's gRPC deadline in `Date.now()` time; Infinity when it set none. */
  deadlineAtMs: number;
  /** For `new Pipe`. */
  call: GuardedCall;
}

export type GuardedContext = CallContext & Guard;

export interface GuardedMethod {
  path: string;
  requestStream: boolean;
  responseStream: boolean;
  rule: Rule | undefined;
  decode: (bytes: Buffer) => unknown;
  encode: (message: unknown) => Uint8Array;
  handle: (request: unknown, context: GuardedContext) => unknown;
}

export type GuardedService = Record<string, GuardedMethod>;

export type Rules<D extends CompatServiceDefinition> = Record<keyof NormalizedServiceDefinition<D>, Rule>;

/**
 * Pairs a service with the rule of each method, or with one rule for all. A method without a rule is
 * closed to everyone. The definition may be ts-proto's, or hand-written in the form of nice-grpc or
 * grpc-js. Handlers and decoders may throw CacheErrors.
 */
export function guardService<D extends CompatServiceDefinition>(
  definition: D,
  implementation: ServiceImplementation<D, Guard>,
  rules: Rule | Rules<D>,
): GuardedService {
  const handlers = implementation as Record<string, GuardedMethod["handle"]>;
  return Object.fromEntries(
    Object.entries(codecsOf(definition)).map(([name, codec]) => [
      name,
      {
        ...codec,
        rule: typeof rules === "string" ? rules : (rules as Record<string, Rule | undefined>)[name],
        handle: handlers[name].bind(implementation),
      },
    ]),
  );
}

type Codec = Omit<GuardedMethod, "rule" | "handle">;

function codecsOf(definition: CompatServiceDefinition): Record<string, Codec> {
  const codecs: Record<string, Codec> = {};
  if (typeof definition.fullName === "string") {
    const { fullName, methods } = definition as TsProtoServiceDefinition;
    for (const [name, method] of Object.entries(methods)) {
      codecs[name] = {
        path: `/${fullName}/${method.name}`,
        requestStream: method.requestStream,
        responseStream: method.responseStream,
        decode: (bytes): unknown => method.requestType.decode(bytes),
        encode: (message) => method.responseType.encode(message).finish(),
      };
    }
    return codecs;
  }
  const methods = definition as Record<string, (ServiceDefinition | GrpcJsServiceDefinition)[string]>;
  for (const [name, method] of Object.entries(methods)) {
    codecs[name] = {
      path: method.path,
      requestStream: method.requestStream,
      responseStream: method.responseStream,
      decode: (bytes): unknown => method.requestDeserialize(bytes),
      encode: (message) => method.responseSerialize(message),
    };
  }
  return codecs;
}
