import { randomBytes } from "node:crypto";
import { promisify } from "node:util";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-http";
import { resourceFromAttributes } from "@opentelemetry/resources";
import { BasicTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { createChannel, createClient, Metadata, Status } from "nice-grpc";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect, tracingMiddleware } from "../../clients/typescript/src/index.js";
import { AdminServiceDefinition } from "../../gen/hypercache/v1/admin.js";
import { CacheServiceDefinition, SetRequest } from "../../gen/hypercache/v1/cache.js";
import { untilViewsAgree } from "../node/steady-cluster.js";
import { eventually } from "../support/eventually.js";
import { freeAddress } from "../support/ports.js";
import { type LocalCluster, startCluster, startServer } from "../support/processes.js";
import { type ReceivedSpan, startOtlpReceiver } from "./otlp-receiver.js";

const PROMPTLY = { OTEL_BSP_SCHEDULE_DELAY: "50", OTEL_METRIC_EXPORT_INTERVAL: "1000" };

let receiver: Awaited<ReturnType<typeof startOtlpReceiver>>;
beforeAll(async () => void (receiver = await startOtlpReceiver()));
afterAll(() => receiver.close());

/** A trace as the sorted paths from its root to each span: `a@client > b@n1`. */
function pathsOf(traceId: string): string[] {
  const spans = receiver.spans.filter((span) => span.traceId === traceId);
  const pathTo = (span: ReceivedSpan): string => {
    const parent = spans.find(({ spanId }) => spanId === span.parentSpanId);
    return `${parent ? `${pathTo(parent)} > ` : ""}${span.name}@${span.process}`;
  };
  return spans.map(pathTo).sort();
}

function newTrace(flags = "01") {
  const traceId = randomBytes(16).toString("hex");
  return { traceId, traceparent: `00-${traceId}-${randomBytes(8).toString("hex")}-${flags}` };
}

describe("a cluster that exports", () => {
  const KEY = "secret-key";
  const token = "secret-token";
  const authorization = `Bearer ${token}`;
  let cluster: LocalCluster;
  let [primary, second, third] = ["", "", ""];
  const nodeOf = (id: string) => cluster.nodes.find((node) => node.id === id)!;

  beforeAll(async () => {
    const env = {
      ...PROMPTLY,
      OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    };
    const flags = { "read-consistency": "all" };
    const tokens = { "auth-token": token, "peer-token": "secret-peer-token" };
    cluster = await startCluster(3, { ...flags, ...tokens }, { env });
    await untilViewsAgree(cluster, { authorization });
    const reply = await fetch(`http://${cluster.nodes[0].addresses.management}/dist/owners?key=${KEY}`, {
      headers: { authorization },
    });
    [primary, second, third] = ((await reply.json()) as { owners: string[] }).owners;
  });
  afterAll(() => cluster?.close());

  test("one trace shows the client, the primary and both replicas of a pipelined write", async () => {
    const provider = new BasicTracerProvider({
      resource: resourceFromAttributes({ "service.instance.id": "client" }),
      spanProcessors: [new SimpleSpanProcessor(new OTLPTraceExporter({ url: `${receiver.url}/v1/traces` }))],
    });
    const middleware = [tracingMiddleware({ tracer: provider.getTracer("test") })];
    // A client opens with its first link. Were that to another node, the write would be forwarded.
    const endpoints = [nodeOf(primary).addresses.grpc];
    const cache = await connect({ endpoints, token, middleware, timeoutMs: 30_000 });
    // A write with a condition waits for a slow primary, where a plain one would move to the next owner.
    expect(await cache.set(KEY, "secret-value", { ifAbsent: true })).toBe(true);
    await cache.close();
    await provider.shutdown();

    const { traceId } = receiver.spans.find((span) => span.process === "client")!;
    const coordinated = `hypercache set@client > hypercache.set@${primary}`;
    await eventually(() =>
      expect(pathsOf(traceId)).toEqual(
        expect.arrayContaining([
          `${coordinated} > hypercache.replica.write@${second}`,
          `${coordinated} > hypercache.replica.write@${third}`,
        ]),
      ),
    );
  });

  test("a unary call keeps its trace through Forward and Replicate", async () => {
    const channel = createChannel(nodeOf(second).addresses.grpc);
    onTestFinished(() => channel.close());
    const { traceId, traceparent } = newTrace();
    const request = SetRequest.decode(new Uint8Array());
    const url = `http://${nodeOf(primary).addresses.api}/v1/cache/${KEY}`;
    await fetch(url, { method: "DELETE", headers: { authorization } });
    await createClient(CacheServiceDefinition, channel).set(
      { ...request, key: KEY, ifAbsent: true },
      { metadata: Metadata({ authorization, traceparent }) },
    );

    const call = `grpc.hypercache.v1.CacheService/Set@${second}`;
    const forwarded = `${call} > hypercache.set@${second} > hypercache.forward@${primary}`;
    for (const replica of [second, third]) {
      await eventually(() =>
        expect(pathsOf(traceId)).toContain(`${forwarded} > hypercache.replica.write@${replica}`),
      );
    }
  });

  test("so does a plain write, whichever owner coordinates it", async () => {
    const { traceId, traceparent } = newTrace();
    const url = `http://${nodeOf(second).addresses.api}/v1/cache/${KEY}?consistency=all`;
    const request = { method: "PUT", headers: { authorization, traceparent }, body: "secret-value" };
    await (await fetch(url, request)).text();
    const copy = /^PUT .* > hypercache\.replica\.write@(\w+)$/;
    const replicas = () => new Set(pathsOf(traceId).flatMap((path) => copy.exec(path)?.[1] ?? []));
    await eventually(() => expect(replicas().size).toBeGreaterThanOrEqual(2));
  });

  test("so does a REST read, and one that was not sampled makes no span", async () => {
    const [unsampled, sampled] = [newTrace("00"), newTrace()];
    for (const { traceparent } of [unsampled, sampled]) {
      const url = `http://${nodeOf(primary).addresses.api}/v1/cache/${KEY}`;
      const headers = { authorization, traceparent };
      await (await fetch(url, { headers })).text();
    }
    const read = `GET /v1/cache/:key@${primary} > hypercache.get@${primary}`;
    await eventually(() =>
      expect(pathsOf(sampled.traceId)).toContain(`${read} > hypercache.replica.read@${second}`),
    );
    expect(pathsOf(unsampled.traceId)).toEqual([]);
  });

  test("a large batch makes a bounded number of spans", async () => {
    const { traceId, traceparent } = newTrace();
    const body = JSON.stringify({ keys: Array.from({ length: 100 }, (_, index) => `k${index}`) });
    const url = `http://${nodeOf(primary).addresses.api}/v1/cache/batch/get`;
    await fetch(url, { method: "POST", headers: { authorization, traceparent }, body });
    await eventually(() => expect(pathsOf(traceId)).toContain(`POST /v1/cache/batch/get@${primary}`));
    expect(pathsOf(traceId).filter((path) => path.endsWith(`hypercache.get@${primary}`))).toHaveLength(32);
  });

  test("the span of a failed call has its status, and not the message, which may quote the request", async () => {
    const { api, grpc } = nodeOf(primary).addresses;
    const channel = createChannel(grpc);
    onTestFinished(() => channel.close());
    const { traceId, traceparent } = newTrace();
    const headers = { authorization: "Bearer secret-wrong-token", traceparent };
    expect((await fetch(`http://${api}/v1/cache/${KEY}`, { headers })).status).toBe(401);
    const metadata = Metadata({ authorization, traceparent });
    const refused = createClient(AdminServiceDefinition, channel).drain(
      { node: "secret-node" },
      { metadata },
    );
    await expect(refused).rejects.toThrow("secret-node");

    const spans = () => receiver.spans.filter((span) => span.traceId === traceId);
    await eventually(() => expect(spans()).toHaveLength(2));
    expect(spans().map(({ attributes }) => attributes)).toEqual(
      expect.arrayContaining([
        expect.objectContaining({ "http.response.status_code": 401 }),
        expect.objectContaining({ "rpc.grpc.status_code": Status.INVALID_ARGUMENT }),
      ]),
    );
    expect(JSON.stringify(spans())).not.toContain("secret-");
  });

  test("OTLP carries the metrics that Prometheus is given", async () => {
    const url = `http://${nodeOf(primary).addresses.management}/metrics`;
    await eventually(async () => {
      const text = await (await fetch(url, { headers: { authorization } })).text();
      const scraped = [...text.matchAll(/^# TYPE hypercache_(\w+?)(?:_seconds)?(?:_total)? .*\n[^#]/gm)];
      expect(scraped.length).toBeGreaterThan(50);
      const metrics = receiver.metrics.get(primary) ?? [];
      expect(metrics.map(({ name }) => name)).toEqual(scraped.map(([, name]) => `hypercache.${name}`));
      expect(metrics.find(({ name }) => name === "hypercache.members_alive")).toMatchObject({
        gauge: { dataPoints: [{ asDouble: 3 }] },
      });
    });
  });

  test("by the time the nodes have stopped, gossip and streams have made no span, and no key or token has left", async () => {
    await Promise.all(cluster.nodes.map((node) => node.stop()));
    const calls = receiver.spans.map(({ name }) => name).filter((name) => name.startsWith("grpc."));
    expect(calls).toContain("grpc.hypercache.v1.CacheService/Set");
    expect(calls.filter((name) => !/Service\/(Set|GetTopology|Drain)$/.test(name))).toEqual([]);
    expect(receiver.bodies.filter(({ bytes }) => bytes.includes("secret-"))).toEqual([]);
  });
});

test("a node exports over gRPC and protobuf too, and sends the rest as it stops", async () => {
  const overGrpc: Buffer[] = [];
  const collector = new Server();
  const asIs = (bytes: Buffer) => bytes;
  const path = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";
  const keep = ({ request }: { request: Buffer }, done: (error: null, reply: Buffer) => void) => {
    overGrpc.push(request);
    done(null, Buffer.alloc(0));
  };
  collector.register(path, keep, asIs, asIs, "unary");
  const port = await promisify(collector.bindAsync.bind(collector))(
    "127.0.0.1:0",
    ServerCredentials.createInsecure(),
  );
  onTestFinished(() => collector.forceShutdown());

  const env = {
    OTEL_EXPORTER_OTLP_METRICS_ENDPOINT: `${receiver.url}/protobuf`,
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `http://127.0.0.1:${port}`,
    OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: "grpc",
    OTEL_SERVICE_NAME: "named-by-variable",
  };
  const node = await startServer({}, { env });
  onTestFinished(() => node.kill());
  await fetch(`http://${node.addresses.api}/v1/cache/k`);
  expect(await node.stop()).toMatchObject({ code: 0 });

  expect(Buffer.concat(overGrpc).toString()).toMatch(/named-by-variable.*hypercache\.get/s);
  expect(receiver.bodies.find(({ path }) => path === "/protobuf")?.bytes.toString()).toContain(
    "hypercache.request_duration",
  );
});

describe("what a node loads", () => {
  const report = `import { createRequire } from "node:module";
    process.on("exit", () => console.log("modules", Object.keys(createRequire("/").cache).join(" ")));`;
  const nodeArgs = ["--import", `data:text/javascript,${encodeURIComponent(report)}`];

  async function lifeOf(env: Record<string, string>, until: (log: string) => void = () => undefined) {
    const node = await startServer({}, { nodeArgs, env });
    onTestFinished(() => node.kill());
    const log = () => node.process.logs().join("\n");
    expect((await fetch(`http://${node.addresses.api}/v1/cache/k`)).status).toBe(404);
    await eventually(() => until(log()));
    expect(await node.stop()).toMatchObject({ code: 0 });
    return log();
  }

  test("with no variable, nothing of OpenTelemetry", async () => {
    const log = await lifeOf({});
    expect(log).toContain("@grpc/grpc-js");
    expect(log).not.toContain("@opentelemetry");
  });

  test("with a collector that refuses it, the SDK; it serves, warns once and stops", async () => {
    const gone = `http://${await freeAddress()}`;
    const env = { ...PROMPTLY, OTEL_EXPORTER_OTLP_ENDPOINT: gone, OTEL_EXPORTER_OTLP_TIMEOUT: "200" };
    const log = await lifeOf(env, (soFar) => expect(soFar).toContain("ECONNREFUSED"));
    expect(log).toContain("@opentelemetry/instrumentation-grpc");
    expect(log.match(/OpenTelemetry reports a problem/g)).toHaveLength(1);
  });
});
