import type { Backend } from "../backends/backend.js";
import type { ClusterAdmin } from "../backends/cluster-admin.js";
import type { Log } from "../model/environment.js";
import type { CacheError } from "../model/errors.js";
import { counter } from "../model/metrics.js";
import type { Operation } from "../model/operation.js";
import { cacheFamilies, clusterFamilies, identityFamilies } from "./backend-families.js";
import type { Family } from "./family.js";
import { toJson } from "./json.js";
import type { Sdk } from "./otel/sdk.js";
import { exportPlanOf, type Variables } from "./otel/variables.js";
import { ProcessMeter } from "./process-meter.js";
import { RequestMeter } from "./request-meter.js";
import { Tally } from "./tally.js";
import type { HttpCall, Tracing } from "./tracing.js";

export interface TelemetryOptions {
  node: string;
  cluster: string;
  /** The process's variables, for a node that has the process to itself. Left out, nothing is exported. */
  variables?: Variables;
  log: Log;
}

/** All that one node measures. The edges report to it, and Prometheus, OTLP and JSON read from it. */
export class Telemetry {
  /** Absent while tracing is off. */
  tracing: Tracing | undefined;
  private sdk: Sdk | undefined;
  private source: { backend: Backend; admin: ClusterAdmin | undefined } | undefined;
  private readonly requests = new RequestMeter();
  private readonly process = new ProcessMeter(() => this.requests.renew());
  private readonly grpcCalls = new Tally();
  private readonly httpRequests = new Tally();

  private constructor() {}

  /** Call it before any gRPC server is made. OpenTelemetry is imported only if it will be used. */
  static async open({ node, cluster, variables = {}, log }: TelemetryOptions): Promise<Telemetry> {
    const plan = exportPlanOf(variables);
    const isHosted = hasTracerProvider();
    if (isHosted) plan.traces = undefined;
    const telemetry = new Telemetry();
    try {
      if (plan.traces || plan.metrics) {
        const { startSdk } = await import("./otel/sdk.js");
        telemetry.sdk = await startSdk({ plan, node, cluster, log, collect: () => telemetry.collect() });
      }
      if (plan.traces || isHosted) telemetry.tracing = (await import("./otel/spans.js")).openTracing(node);
    } catch (error) {
      await telemetry.close();
      throw error;
    }
    return telemetry;
  }

  /** Takes the backend's figures from now on. Returns the methods that the edges use in place of its own. */
  observe(backend: Backend, admin: ClusterAdmin | undefined): Partial<Backend> {
    this.source = { backend, admin };
    const measured = this.requests.measure(backend);
    return this.tracing ? { ...measured, execute: this.tracing.operations(measured) } : measured;
  }

  readonly onRefusal = (op: Pick<Operation, "kind">, error: CacheError): void =>
    this.requests.countRefusal(op.kind, error);

  readonly onCallEnd = (path: string, status: number): void =>
    this.grpcCalls.add({ method: path.slice(1), status: String(status) });

  readonly observeHttp = async (call: HttpCall, serve: () => Promise<number>): Promise<void> => {
    const status = await (this.tracing ? this.tracing.http(call, serve) : serve());
    this.httpRequests.add({ route: call.route, method: call.method, status: String(status) });
  };

  /** What `/stats` adds to the backend's own figures. */
  readonly figures = (): Record<string, unknown> => toJson(this.ownFamilies());

  async collect(): Promise<Family[]> {
    if (this.source === undefined) return [];
    const { backend, admin } = this.source;
    return [
      ...identityFamilies(backend),
      ...this.ownFamilies(),
      ...(admin ? clusterFamilies(admin) : []),
      ...(await cacheFamilies(backend)),
    ];
  }

  /** Exports what is left, within a bounded time. */
  async close(): Promise<void> {
    this.process.close();
    await this.sdk?.close();
  }

  private ownFamilies(): Family[] {
    return [
      ...this.requests.families(),
      {
        name: "grpcCalls",
        ...counter("Calls ended on the client port. A stream is one."),
        series: this.grpcCalls.series(),
      },
      { name: "httpRequests", ...counter("REST requests answered."), series: this.httpRequests.series() },
      ...this.process.families(),
    ];
  }
}

/** Whether the application around the node traces already. This is where every copy of the API looks. */
function hasTracerProvider(): boolean {
  const registered = Reflect.get(globalThis, Symbol.for("opentelemetry.js.api.1")) as
    { trace?: unknown } | undefined;
  return registered?.trace !== undefined;
}
