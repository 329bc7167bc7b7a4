import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Client, credentials } from "@grpc/grpc-js";
import { KIB } from "../../src/model/limits.js";
import { newOperation } from "../../src/model/operation.js";
import type { NodeAddresses } from "../../src/node/addresses.js";
import { openChannel } from "../../src/rpc/channel.js";
import { encodePipelineRequest } from "../../src/rpc/codec/requests.js";
import { ResponseDecoder } from "../../src/rpc/codec/responses.js";
import { Writer } from "../../src/rpc/codec/writer.js";
import { frame } from "./echo.js";
import { RPCS } from "./rpcs.js";

const VALUE = Buffer.alloc(16 * KIB, "v");
const BATCH_OPERATIONS = 64;
const DISTINCT_BATCHES = 128;
const CONNECTIONS = 8;
const TICK_MS = 20;
/** A batch, a unary call and a REST request. */
const ROUND_OPERATIONS = BATCH_OPERATIONS + 2;

/** Half sets and half gets, of 64 MiB of values in all. Encoded once, so that offering them costs little. */
const encodeBatches = () =>
  Array.from({ length: DISTINCT_BATCHES }, (_, batch) => {
    const operations = Array.from({ length: BATCH_OPERATIONS }, (_, id) => {
      const op = newOperation(id % 2 === 0 ? "set" : "get", `flood-${batch}-${id >> 1}`);
      if (op.kind === "set") op.value = VALUE;
      return { op, id, deadlineMs: 0, notBeforeMs: 0 };
    });
    return encodePipelineRequest(new Writer(), operations);
  });
const SET = RPCS.find(({ path }) => path.endsWith("CacheService/Set"))!;
const UNARY_SET = frame(SET.requestSerialize({ key: "flood-unary", value: VALUE }));
const REST_GET = "GET /v1/cache/flood-unary HTTP/1.1\r\nHost: localhost\r\n\r\n";

const ignore = () => undefined;

/** Load on one node through Pipeline, unary calls and REST at once, from callers that never slow down. */
export class Flood {
  offered = 0;
  served = 0;
  /** By error code or HTTP status. */
  readonly refused = new Map<string, number>();
  private rounds = 0;
  private readonly batches = encodeBatches();
  private readonly callers: ReturnType<Flood["openCaller"]>[];

  constructor(addresses: NodeAddresses) {
    this.callers = Array.from({ length: CONNECTIONS }, () => this.openCaller(addresses));
  }

  /** With each caller waiting for its answers: what the node can serve, in operations a millisecond. */
  async measureCapacity(operations: number): Promise<number> {
    const [startMs, before] = [performance.now(), this.served];
    const answered = () => [...this.refused.values()].reduce((sum, count) => sum + count, this.served);
    for (const end = this.offered + operations; answered() < end; await sleep(2)) {
      while (this.offered < end && this.offered - answered() < CONNECTIONS * ROUND_OPERATIONS)
        this.offerRound();
    }
    return (this.served - before) / (performance.now() - startMs);
  }

  /** Offers `factor` times that capacity, or times what the node turns out to serve if that is more. */
  async overload(capacity: number, factor: number, durationMs: number): Promise<void> {
    const startMs = performance.now();
    this.offered = this.served = 0;
    for (let elapsedMs = 0; elapsedMs < durationMs;) {
      await sleep(TICK_MS);
      elapsedMs = performance.now() - startMs;
      while (this.offered < factor * Math.max(capacity * elapsedMs, this.served)) this.offerRound();
    }
  }

  close(): void {
    for (const caller of this.callers) caller.close();
  }

  private offerRound(): void {
    this.callers[this.rounds % CONNECTIONS].send(this.batches[this.rounds++ % DISTINCT_BATCHES]);
    this.offered += ROUND_OPERATIONS;
  }

  private count(refusal: string | undefined): void {
    if (refusal === undefined) this.served++;
    else this.refused.set(refusal, (this.refused.get(refusal) ?? 0) + 1);
  }

  private openCaller({ grpc, api }: NodeAddresses) {
    const client = new Client("", credentials.createInsecure(), { channelOverride: openChannel(grpc) });
    const decoder = new ResponseDecoder();
    const openPipeline = () =>
      client
        .makeBidiStreamRequest(
          "/hypercache.v1.CacheService/Pipeline",
          (bytes: Buffer) => bytes,
          (bytes) => decoder.decode(bytes),
        )
        .on("data", ({ results }: ReturnType<typeof decoder.decode>) => {
          for (const { error } of results) this.count(error?.code);
        })
        .on("error", () => (pipeline = undefined));
    let pipeline: ReturnType<typeof openPipeline> | undefined;

    const session = connectHttp2(`http://${grpc}`, { maxSessionMemory: 1_000 }).on("error", ignore);
    const callUnary = () => {
      const headers = { ":method": "POST", ":path": SET.path, "content-type": "application/grpc" };
      const stream = session.request(headers).on("error", ignore);
      stream.on("response", (fields) => this.count(fields["hypercache-code"] as string | undefined));
      stream.end(UNARY_SET).resume();
    };

    const [host, port] = api.split(":");
    const socket = connect(Number(port), host).on("error", ignore).setEncoding("latin1");
    let rest = "";
    socket.on("data", (chunk: string) => {
      const text = rest + chunk;
      for (const [, status] of text.matchAll(/HTTP\/1\.1 (\d{3})/g)) {
        this.count(["200", "404"].includes(status) ? undefined : status);
      }
      // One short of a whole match, so that none is counted twice.
      rest = text.slice(-11);
    });

    return {
      send(batch: Buffer) {
        (pipeline ??= openPipeline()).write(batch);
        callUnary();
        socket.write(REST_GET);
      },
      close() {
        pipeline?.cancel();
        client.close();
        session.destroy();
        socket.destroy();
      },
    };
  }
}
