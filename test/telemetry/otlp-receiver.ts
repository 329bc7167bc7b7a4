import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";

type Attribute = { key: string; value: Record<string, unknown> };

export interface ReceivedSpan {
  name: string;
  traceId: string;
  spanId: string;
  parentSpanId?: string;
  status: { code?: number };
  /** The `service.instance.id` of the process that sent it. */
  process: string;
  attributes: Record<string, unknown>;
}

const flatten = (attributes: Attribute[]) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** An OTLP/HTTP collector on loopback. It keeps every body, and reads those that are JSON. */
export async function startOtlpReceiver() {
  const bodies: { path?: string; bytes: Buffer }[] = [];
  const spans: ReceivedSpan[] = [];
  /** The latest export of each process. */
  const metrics = new Map<unknown, Record<string, unknown>[]>();

  const read = (text: string) => {
    const { resourceSpans = [], resourceMetrics = [] } = JSON.parse(text);
    for (const { resource, scopeSpans } of resourceSpans) {
      const process = flatten(resource.attributes)["service.instance.id"];
      for (const scope of scopeSpans) {
        for (const span of scope.spans)
          spans.push({ ...span, process, attributes: flatten(span.attributes) });
      }
    }
    for (const { resource, scopeMetrics } of resourceMetrics) {
      metrics.set(flatten(resource.attributes)["service.instance.id"], scopeMetrics[0].metrics);
    }
  };
  const server = createServer((request, response) => {
    buffer(request).then(
      (bytes) => {
        bodies.push({ path: request.url, bytes });
        if (request.headers["content-type"] === "application/json") read(bytes.toString());
        response.end();
      },
      () => response.destroy(),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    bodies,
    spans,
    metrics,
    close: () => server.close().closeAllConnections(),
  };
}
