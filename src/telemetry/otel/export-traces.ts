import { createRequire } from "node:module";
import { context, INVALID_SPAN_CONTEXT, propagation, trace, type Tracer } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { W3CTraceContextPropagator } from "@opentelemetry/core";
import { GrpcInstrumentation } from "@opentelemetry/instrumentation-grpc";
import type { Resource } from "@opentelemetry/resources";
import { BasicTracerProvider, BatchSpanProcessor, type SpanExporter } from "@opentelemetry/sdk-trace-base";
import type { Protocol } from "./variables.js";

const EXPORTERS: Record<Protocol, () => Promise<{ OTLPTraceExporter: new () => SpanExporter }>> = {
  "http/protobuf": () => import("@opentelemetry/exporter-trace-otlp-proto"),
  "http/json": () => import("@opentelemetry/exporter-trace-otlp-http"),
  grpc: () => import("@opentelemetry/exporter-trace-otlp-grpc"),
};

/** The calls of clients that end soon. Streams, probes, gossip and the exporter's own calls make no spans. */
const TRACED_CALL = /^grpc\.hypercache\.v1\.\w+\/(?!Pipeline$|Watch)/;

/** Registers the process's tracer provider, and instruments gRPC. */
export async function exportTraces(protocol: Protocol, resource: Resource): Promise<BasicTracerProvider> {
  const { OTLPTraceExporter } = await EXPORTERS[protocol]();
  const spanProcessors = [new BatchSpanProcessor(new OTLPTraceExporter())];
  const provider = new BasicTracerProvider({ resource, spanProcessors });
  trace.setGlobalTracerProvider(provider);
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  propagation.setGlobalPropagator(new W3CTraceContextPropagator());

  new GrpcInstrumentation().setTracerProvider({
    getTracer: (...parameters) => onlyTracedCalls(provider.getTracer(...parameters)),
  });
  // The instrumentation hooks `require`, which an `import` does not pass through. It patches prototypes,
  // so this also reaches a copy that was imported earlier. The server runs on nice-grpc's copy.
  createRequire(createRequire(import.meta.url).resolve("nice-grpc"))("@grpc/grpc-js");
  return provider;
}

/** `ignoreGrpcMethods` cannot do this: it sees no service, and clients and peers both have a `Clear`. */
function onlyTracedCalls(tracer: Tracer): Tracer {
  return {
    startSpan: (name, ...rest) =>
      TRACED_CALL.test(name) ? tracer.startSpan(name, ...rest) : trace.wrapSpanContext(INVALID_SPAN_CONTEXT),
    startActiveSpan: tracer.startActiveSpan.bind(tracer),
  };
}
