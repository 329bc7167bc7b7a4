/** The client against stand-ins for a node or a proxy, which answer as the test tells them to. */
import dns from "node:dns";
import { once } from "node:events";
import {
  constants,
  createServer,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  type ServerHttp2Stream,
} from "node:http2";
import type { AddressInfo } from "node:net";
import type { StatusObject } from "@grpc/grpc-js";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { NodeChannel } from "../../clients/typescript/src/remote/node-channel.js";
import { checkOptions } from "../../clients/typescript/src/remote/options.js";
import { Transport } from "../../clients/typescript/src/remote/transport.js";
import { PipelineResponse } from "../../gen/hypercache/v1/cache.js";
import type { CacheError } from "../../src/model/errors.js";
import { newOperation } from "../../src/model/operation.js";
import type { TokenSource } from "../../src/rpc/link.js";
import { eventually, startService } from "../wire/service.js";

type Answer = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => void;

const GRPC = { ":status": 200, "content-type": "application/grpc" };
const DRAINING = {
  ...{ "grpc-status": "14", "grpc-message": "bye %C3%A9" },
  ...{ "hypercache-code": "DRAINING", "hypercache-outcome": "not-applied" },
};
const BODY = PipelineResponse.encode({ node: "n1", timeMs: 1, results: [] }).finish();
const REPLY = Buffer.from([0, 0, 0, 0, BODY.length, ...BODY]);
const PING_BYTES = 5;

async function dial(answer: Answer, token?: TokenSource, host = "127.0.0.1") {
  const sessions = { opened: 0, closed: 0 };
  const server = createServer()
    .on("stream", (stream, headers) => answer(stream.on("error", () => undefined).resume(), headers))
    .on("session", (session) => (sessions.opened++, session.on("close", () => sessions.closed++)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const address = `${host}:${(server.address() as AddressInfo).port}`;

  let replies = 0;
  let onEnd!: (error: CacheError) => void;
  const ending = new Promise<CacheError>((resolve) => (onEnd = resolve));
  const transport = new Transport(checkOptions({ endpoints: [address], token }));
  const stream = transport.dial(address, { onReply: () => replies++, onEnd });
  onTestFinished(() => stream.close());
  const increment = () =>
    stream.send([{ op: newOperation("increment", "k"), id: 1, deadlineMs: 1, notBeforeMs: 0 }]);
  const ended = ending.then(({ code, outcome, message }) => ({ code, outcome, message, replies }));
  return { address, sessions, increment, ended, replies: () => replies };
}

/** Answers the first ping, and goes on when an operation has come. */
function onWork(then: (stream: ServerHttp2Stream) => void): Answer {
  return (stream) => {
    let bytes = 0;
    stream.respond(GRPC, { waitForTrailers: true });
    stream.write(REPLY);
    stream.on(
      "data",
      (chunk: Buffer) => bytes <= PING_BYTES && (bytes += chunk.length) > PING_BYTES && then(stream),
    );
  };
}

function endWith(stream: ServerHttp2Stream, trailers: OutgoingHttpHeaders, replies = 0): void {
  stream.on("wantTrailers", () => stream.sendTrailers(trailers));
  stream.end(Buffer.concat(new Array(replies).fill(REPLY)));
}

describe("a stream ends, and closes its connection, after", () => {
  const LOST = { code: "UNAVAILABLE", outcome: "unknown" };
  const NEVER_OPENED = { code: "UNAVAILABLE", outcome: "not-applied" };
  const answering = (headers: OutgoingHttpHeaders): Answer => {
    return (stream) => stream.respond(headers, { endStream: true });
  };

  test.each<[string, Answer, object]>([
    [
      // Or an increment that was answered would count as not applied, and be sent again.
      "a node's refusal, and every reply before it",
      onWork((stream) => endWith(stream, { ...DRAINING, "hypercache-replies": "1001" }, 1_000)),
      { code: "DRAINING", outcome: "not-applied", message: "bye é", replies: 1_001 },
    ],
    [
      "a refusal that counts a reply that never came",
      onWork((stream) => endWith(stream, { ...DRAINING, "hypercache-replies": "2" })),
      { code: "DRAINING", outcome: "unknown" },
    ],
    ["a status alone", answering({ ...GRPC, ...DRAINING }), { code: "DRAINING" }],
    ["success", onWork((stream) => endWith(stream, { "grpc-status": "0" })), LOST],
    ["no status", onWork((stream) => endWith(stream, { other: "trailer" })), LOST],
    ["a reset", onWork((stream) => stream.destroy(new Error("reset"))), LOST],
    ["a lost connection", onWork((stream) => stream.session?.destroy()), LOST],
    ["a reply over the limit", onWork((stream) => stream.write(Buffer.from([0, 127, 0, 0, 0]))), LOST],
    [
      "a reply that is not protobuf",
      onWork((stream) => stream.write(Buffer.from([0, 0, 0, 0, 1, 10]))),
      LOST,
    ],
    ["a refused stream", (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM), NEVER_OPENED],
    ["a proxy's 502", answering({ ":status": 502 }), NEVER_OPENED],
    ["a proxy's 404", answering({ ":status": 404 }), NEVER_OPENED],
    ["a proxy's 401", answering({ ":status": 401 }), { code: "UNAUTHORIZED" }],
    ["a proxy's 500 with a status", answering({ ":status": 500, "grpc-status": "7" }), { code: "FORBIDDEN" }],
    ["a web page", answering({ ":status": 200, "content-type": "text/html" }), NEVER_OPENED],
  ])("%s", async (_, answer, expected) => {
    const { increment, ended, sessions } = await dial(answer);
    increment();
    expect(await ended).toMatchObject(expected);
    await eventually(() => expect(sessions.closed).toBe(sessions.opened));
  });
});

test("a call carries its token, and the brackets of an IPv6 address", async () => {
  let seen: IncomingHttpHeaders | undefined;
  const { address } = await dial((_, headers) => (seen = headers), "secret", "[::ffff:7f00:1]");
  await eventually(() =>
    expect(seen).toMatchObject({ authorization: "Bearer secret", ":authority": address }),
  );
});

test("a token function that fails is a refusal", async () => {
  const { address, ended } = await dial(
    () => undefined,
    () => Promise.reject(new Error("the vault is sealed")),
  );
  expect(await ended).toMatchObject({ code: "UNAUTHORIZED", message: `${address}: the vault is sealed` });
});

test("after a GOAWAY, work goes to a new connection, once the old one has answered all of its own", async () => {
  const working: ServerHttp2Stream[] = [];
  const { increment, sessions, replies } = await dial(onWork((stream) => working.push(stream)));
  increment();
  await eventually(() => expect(working).toHaveLength(1));
  working[0].session!.goaway();
  await eventually(() => expect([replies(), working[0].readableEnded]).toEqual([2, true]));
  increment();
  working[0].write(REPLY);
  await eventually(() => expect(replies()).toBe(3));
  expect(working).toHaveLength(1);
  endWith(working[0], { "grpc-status": "0" });
  await eventually(() => expect([working.length, sessions]).toEqual([2, { opened: 2, closed: 1 }]));
});

test("a node counts its replies in the trailers of a stream that it ends", async () => {
  const { address, closing } = await startService();
  const channel = new NodeChannel(address, {});
  onTestFinished(channel.use());
  const stream = channel.pipeline(String);
  stream.write(Buffer.alloc(0));
  await once(stream, "data");
  closing.abort();
  const { metadata } = await new Promise<StatusObject>((resolve) => stream.on("status", resolve));
  expect(metadata.getMap()).toMatchObject({ "hypercache-code": "DRAINING", "hypercache-replies": "1" });
});

describe("a host name", () => {
  function answerLookups(answer: (callback: (error: Error | null, found?: object[]) => void) => void) {
    const lookup = vi
      .spyOn(dns, "lookup")
      .mockImplementation(((_: string, __: object, callback: never) => answer(callback)) as never);
    onTestFinished(() => lookup.mockRestore());
  }

  test("is reached when looking it up takes longer than a dial may", async () => {
    const { address } = await startService();
    answerLookups((callback) => setTimeout(callback, 4_000, null, [{ address: "127.0.0.1", family: 4 }]));
    const cache = await connect({
      endpoints: [address.replace("127.0.0.1", "slow.test")],
      timeoutMs: 20_000,
    });
    onTestFinished(() => cache.close());
    expect(await cache.increment("k")).toBe(1);
  });

  test("that is unknown fails with the cause", async () => {
    answerLookups((callback) => callback(new Error("getaddrinfo ENOTFOUND unknown.test")));
    await expect(connect({ endpoints: ["unknown.test:1"] })).rejects.toThrow("ENOTFOUND unknown.test");
  });
});
