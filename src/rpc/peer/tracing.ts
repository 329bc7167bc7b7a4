import type { Message } from "../../membership/envelope.js";
import type {
  ForwardReply,
  ForwardRequest,
  ReplicateReply,
  ReplicateRequest,
} from "../../replication/messages.js";
import type { PeerHandler } from "../../replication/transport.js";

export type PeerWork = "replica.write" | "replica.read" | "forward";

export interface PeerSpan {
  /** The W3C `traceparent` of this span. A forwarded operation goes on under it. */
  traceparent: string;
  /** `ok`, the status of a write, the code of an error, or why the whole request was refused. */
  end(outcome: string): void;
}

/** Makes a span of each piece of a peer's request that belongs to a sampled operation. */
export interface PeerTracer {
  startSpan(work: PeerWork, parent: string, peerId: string): PeerSpan;
}

type Respond<Body> = (reply: Message<Body>) => void;

export function traceRequests(handler: PeerHandler, tracer: PeerTracer): PeerHandler {
  return {
    onReply: (method, message) => handler.onReply(method, message),
    onDisconnect: (address, lane) => handler.onDisconnect(address, lane),
    onRequest(method, message, respond) {
      // TypeScript cannot narrow a generic message by its method.
      if (method === "replicate") replicate(handler, tracer, message as never, respond);
      else if (method === "forward") forward(handler, tracer, message as never, respond);
      else handler.onRequest(method, message, respond);
    },
  };
}

const isTraced = ({ trace }: { trace: string }): boolean => trace !== "";

/** A replica does its work before it returns, whether or not it answers. */
function replicate(
  handler: PeerHandler,
  tracer: PeerTracer,
  message: Message<ReplicateRequest>,
  respond: Respond<ReplicateReply>,
): void {
  const { header, body } = message;
  if (!body || !(body.writes.some(isTraced) || body.reads.some(isTraced))) {
    return handler.onRequest("replicate", message, respond);
  }
  const start = (work: PeerWork, part: { trace: string }): PeerSpan | undefined =>
    isTraced(part) ? tracer.startSpan(work, part.trace, header.from) : undefined;
  const writes = body.writes.map((write) => start("replica.write", write));
  const reads = body.reads.map((read) => start("replica.read", read));
  let answer: Message<ReplicateReply> | undefined;
  try {
    handler.onRequest("replicate", message, (reply) => respond((answer = reply)));
  } finally {
    const outcome = answer?.header.refusal ?? "ok";
    writes.forEach((span, index) => span?.end(answer?.body?.writes[index] ?? outcome));
    reads.forEach((span) => span?.end(outcome));
  }
}

function forward(
  handler: PeerHandler,
  tracer: PeerTracer,
  message: Message<ForwardRequest>,
  respond: Respond<ForwardReply>,
): void {
  const traced = message.body?.operations.filter(isTraced) ?? [];
  if (traced.length === 0) return handler.onRequest("forward", message, respond);
  const spans = new Map<number, PeerSpan>();
  for (const op of traced) {
    const span = tracer.startSpan("forward", op.trace, message.header.from);
    op.trace = span.traceparent;
    spans.set(op.id, span);
  }
  const end = (id: number, outcome: string): void => {
    spans.get(id)?.end(outcome);
    spans.delete(id);
  };
  handler.onRequest("forward", message, (reply) => {
    const { header, body } = reply;
    if (body === undefined) for (const id of spans.keys()) end(id, header.refusal ?? "ok");
    else body.ids.forEach((id, index) => end(id, body.results[index].error?.code ?? "ok"));
    respond(reply);
  });
}
