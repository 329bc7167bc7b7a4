import {
  type Attributes,
  type Context,
  context,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
  TraceFlags,
} from "@opentelemetry/api";
import { parseTraceParent } from "@opentelemetry/core";
import { ERROR_CODES } from "../../model/errors.js";
import type { Tracing } from "../tracing.js";

/** A batch may have 10,000 operations, whose spans would push all others out of the export queue. */
const MAX_OPERATION_SPANS_PER_CALL = 32;

/** Spans for the process's tracer provider. None of them holds a key or a value. */
export function openTracing(node: string): Tracing {
  const tracer = trace.getTracer("hypercache");
  const start = (name: string, kind: SpanKind, parent: Context, attributes: Attributes): Span =>
    tracer.startSpan(name, { kind, attributes: { "hypercache.node": node, ...attributes } }, parent);
  const operationSpans = new WeakMap<Span, number>();

  /** The unary call or REST request that an operation is part of, if that is sampled. */
  const enclosingCall = (): Context | undefined => {
    const call = trace.getActiveSpan();
    if (!call?.isRecording()) return undefined;
    const count = (operationSpans.get(call) ?? 0) + 1;
    operationSpans.set(call, count);
    return count <= MAX_OPERATION_SPANS_PER_CALL ? context.active() : undefined;
  };

  return {
    operations: (backend) => (op, done) => {
      const isPipelined = op.trace !== "";
      const parent = isPipelined ? remoteParent(op.trace) : enclosingCall();
      op.trace = "";
      if (parent === undefined) return backend.execute(op, done);
      const span = start(`hypercache.${op.kind}`, isPipelined ? SpanKind.SERVER : SpanKind.INTERNAL, parent, {
        "db.operation.name": op.kind,
        "hypercache.consistency": op.consistency,
      });
      op.trace = traceparentOf(span);
      // Timers and links that the core starts here outlive the call, and must not inherit its context.
      context.with(ROOT_CONTEXT, () =>
        backend.execute(op, (_, result) => {
          if (op.kind === "get" && !result.error)
            span.setAttribute("hypercache.hit", result.item !== undefined);
          finish(span, result.error?.code ?? "ok");
          done(op, result);
        }),
      );
    },

    async http({ method, route, traceparent = "" }, serve) {
      const span = start(`${method} ${route}`, SpanKind.SERVER, remoteParent(traceparent) ?? ROOT_CONTEXT, {
        "http.request.method": method,
        "http.route": route,
      });
      const status = await context.with(trace.setSpan(ROOT_CONTEXT, span), serve);
      span.setAttribute("http.response.status_code", status);
      if (status >= 500) span.setStatus({ code: SpanStatusCode.ERROR });
      span.end();
      return status;
    },

    startSpan(work, traceparent, peerId) {
      const parent = remoteParent(traceparent);
      if (parent === undefined) return { traceparent: "", end: () => undefined };
      const span = start(`hypercache.${work}`, SpanKind.SERVER, parent, { "hypercache.peer": peerId });
      return { traceparent: traceparentOf(span), end: (outcome) => finish(span, outcome) };
    },
  };
}

function remoteParent(traceparent: string): Context | undefined {
  const parsed = parseTraceParent(traceparent);
  return parsed ? trace.setSpanContext(ROOT_CONTEXT, { ...parsed, isRemote: true }) : undefined;
}

function traceparentOf(span: Span): string {
  const { traceId, spanId, traceFlags } = span.spanContext();
  return traceFlags & TraceFlags.SAMPLED ? `00-${traceId}-${spanId}-01` : "";
}

function finish(span: Span, outcome: string): void {
  span.setAttribute("hypercache.outcome", outcome);
  if (ERROR_CODES.some((code) => code === outcome))
    span.setStatus({ code: SpanStatusCode.ERROR, message: outcome });
  span.end();
}
