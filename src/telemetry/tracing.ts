import type { Backend } from "../backends/backend.js";

export interface HttpCall {
  method: string;
  /** The pattern, which holds no key. */
  route: string;
  traceparent: string | undefined;
}

export interface OpenSpan {
  traceparent: string;
  end(outcome: string): void;
}

/** What the node asks of OpenTelemetry, in terms that load none of it. */
export interface Tracing {
  /** Gives each sampled operation a span, under which it goes on to the other nodes. */
  operations(backend: Pick<Backend, "execute">): Backend["execute"];
  /** `serve` gives the status. */
  http(call: HttpCall, serve: () => Promise<number>): Promise<number>;
  /** For work done at a peer's request. */
  startSpan(work: string, parent: string, peerId: string): OpenSpan;
}
