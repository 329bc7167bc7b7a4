import { checkFunction, checkNames } from "../../model/option-checks.js";
import { disclose, DISCLOSURE_OPTIONS, type DisclosureOptions } from "./disclosure.js";
import type { Middleware } from "./middleware.js";
import { observe } from "./observe.js";
import { endAttributes, startAttributes, type TelemetryAttributes } from "./telemetry-attributes.js";

/** The part of OpenTelemetry's `Tracer` that is used, so that the client need not depend on it. */
export interface TracerLike {
  startSpan: (name: string, options: { kind: number; attributes: TelemetryAttributes }) => SpanLike;
}

export interface SpanLike {
  spanContext(): { traceId: string; spanId: string; traceFlags: number };
  isRecording(): boolean;
  setAttributes(attributes: Partial<TelemetryAttributes>): unknown;
  setStatus(status: { code: number; message?: string }): unknown;
  end(): void;
}

export interface TracingOptions extends DisclosureOptions {
  /** Such as `trace.getTracer("hypercache")`. */
  tracer: TracerLike;
}

const SPAN_KIND_CLIENT = 2;
const STATUS_ERROR = 2;
const FLAG_SAMPLED = 1;

/** One span for each call, a child of the caller's active span. */
export function tracingMiddleware(options: TracingOptions): Middleware {
  checkNames("tracing option", options, ["tracer", ...DISCLOSURE_OPTIONS]);
  checkFunction("tracer.startSpan", options.tracer?.startSpan);
  return observe((call) => {
    const span = options.tracer.startSpan(`hypercache ${call.name}`, {
      kind: SPAN_KIND_CLIENT,
      attributes: startAttributes(call),
    });
    const { traceId, spanId, traceFlags } = span.spanContext();
    // Operations share one stream, so the context cannot travel in gRPC metadata.
    if (call.operation !== undefined && traceFlags & FLAG_SAMPLED) {
      call.operation.trace = `00-${traceId}-${spanId}-01`;
    }
    if (!span.isRecording()) return span.end();

    return (end) => {
      const { key, value, message } = disclose(call, end, options);
      span.setAttributes({
        ...endAttributes(end),
        "hypercache.node": end.result?.node || undefined,
        "hypercache.key": key,
        "hypercache.value": value,
      });
      if (end.error !== undefined) span.setStatus({ code: STATUS_ERROR, message: message ?? end.error.code });
      span.end();
    };
  });
}
