import { ServerError, type CallContext, type Server, type ServiceDefinition } from "nice-grpc";
import type { Log } from "../../model/environment.js";
import { CacheError } from "../../model/errors.js";
import { CALL_ID_KEY, type GuardedCall } from "./guarded-call.js";
import type { GuardedContext, GuardedMethod, GuardedService } from "./service.js";
import { toServerError } from "./status.js";

type Request = Buffer | AsyncIterable<Buffer>;
type Handler = (request: Request, context: CallContext) => Promise<Uint8Array> | AsyncIterable<Uint8Array>;

const CALL_ENDED = new CacheError("CANCELLED", "the call has ended");
const asIs = (bytes: Uint8Array): Uint8Array => bytes;

/**
 * Adds a service whose messages stay bytes for as long as gRPC holds them, so that they can be counted.
 * Handlers are wrapped rather than given middleware, which would cost each unary call a generator.
 */
export function addService(
  server: Server,
  service: GuardedService,
  calls: ReadonlyMap<string, GuardedCall>,
  log: Log,
): void {
  const definition: ServiceDefinition = {};
  const handlers: Record<string, Handler> = {};
  for (const [name, method] of Object.entries(service)) {
    definition[name] = {
      path: method.path,
      requestStream: method.requestStream,
      responseStream: method.responseStream,
      requestSerialize: asIs,
      requestDeserialize: asIs,
      responseSerialize: asIs,
      responseDeserialize: asIs,
      options: {},
    };
    handlers[name] = handlerOf(method, calls, log);
  }
  server.add(definition, handlers as never);
}

function handlerOf(method: GuardedMethod, calls: ReadonlyMap<string, GuardedCall>, log: Log): Handler {
  const callOf = (context: CallContext): GuardedCall => {
    const call = calls.get(context.metadata.get(CALL_ID_KEY) ?? "");
    if (!call || call.ended) throw CALL_ENDED;
    return call;
  };
  const run = (call: GuardedCall, request: Request, context: CallContext): unknown => {
    const guarded = context as GuardedContext;
    guarded.call = call;
    guarded.access = call.access;
    guarded.budget = call.budget;
    guarded.deadlineAtMs = Number(call.getDeadline());
    return method.handle(
      Buffer.isBuffer(request) ? decode(method, request) : decodeAll(call, request),
      guarded,
    );
  };
  const encode = (call: GuardedCall, message: unknown): Uint8Array => {
    const bytes = method.encode(message);
    call.queueReply(bytes);
    return bytes;
  };
  const explain = (thrown: unknown, context: CallContext): ServerError => {
    const expected = thrown instanceof CacheError || thrown instanceof ServerError || context.signal.aborted;
    if (!expected) log.error({ method: method.path, err: thrown }, "a handler failed");
    return toServerError(thrown, context.trailer);
  };

  if (!method.responseStream) {
    return async (request, context) => {
      try {
        const call = callOf(context);
        return encode(call, await run(call, request, context));
      } catch (thrown) {
        throw explain(thrown, context);
      }
    };
  }
  return async function* (request, context) {
    try {
      const call = callOf(context);
      for await (const message of run(call, request, context) as AsyncIterable<unknown>) {
        yield encode(call, message);
        const backlog = call.backlog();
        if (backlog) await backlog;
        if (call.ended) return;
      }
    } catch (thrown) {
      throw explain(thrown, context);
    }
  };
}

function decode(method: GuardedMethod, bytes: Buffer): unknown {
  try {
    return method.decode(bytes);
  } catch (cause) {
    if (cause instanceof CacheError) throw cause;
    const outcome = method.requestStream ? "unknown" : "not-applied";
    throw new CacheError("BAD_REQUEST", `the message is not a request of ${method.path}`, { cause, outcome });
  }
}

async function* decodeAll(call: GuardedCall, messages: AsyncIterable<Buffer>): AsyncIterable<unknown> {
  for await (const bytes of messages) {
    call.consumed(bytes);
    yield decode(call.method, bytes);
  }
}
