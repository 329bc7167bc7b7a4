import { once } from "node:events";
import { constants, createServer, type IncomingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import type { AddressInfo } from "node:net";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { Channel } from "../../src/rpc/caller/channel.js";
import { FrameReader, toFrame } from "../../src/rpc/caller/frames.js";
import { type CallSettings, GrpcCall } from "../../src/rpc/caller/grpc-call.js";
import { fromFailedCall } from "../../src/rpc/errors.js";
import { LinkSecurity, type TokenSource } from "../../src/rpc/link.js";
import { eventually } from "./service.js";

test("messages come out whole, however their stream is cut into chunks", () => {
  const cuts = fc.infiniteStream(fc.integer({ min: 1, max: 20 }));
  const survives = fc.property(fc.array(fc.uint8Array()), cuts, (messages, lengths) => {
    const stream = Buffer.concat(messages.map((message) => toFrame(message, false)));
    const read: Uint8Array[] = [];
    const reader = new FrameReader(100, (message) => read.push(Uint8Array.from(message)));
    for (let at = 0; at < stream.length;) reader.push(stream.subarray(at, (at += lengths.next().value)));
    expect([read, reader.isBetweenMessages]).toEqual([messages, true]);
  });
  fc.assert(survives, { seed: 3, numRuns: 200 });
});

type Answer = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => void;
const GRPC = { ":status": 200, "content-type": "application/grpc" };
const HELLO = toFrame(Buffer.from("hello"), false);

/** Plain HTTP/2, for answers that a proxy or a failing node may give. */
async function startServer(answer: Answer, token?: TokenSource) {
  const sessions = { opened: 0, closed: 0 };
  const server = createServer()
    .on("stream", (stream, headers) => answer(stream.on("error", () => undefined).resume(), headers))
    .on("session", (session) => (sessions.opened++, session.on("close", () => sessions.closed++)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const channel = new Channel(
    `127.0.0.1:${(server.address() as AddressInfo).port}`,
    new LinkSecurity({ token }),
  );
  onTestFinished(() => void server.close());

  const call = (settings: Partial<CallSettings> = {}) =>
    new Promise((resolve) => {
      const messages: string[] = [];
      new GrpcCall(
        channel,
        { path: "/test/Call", compression: undefined, maxReplyBytes: 100, ...settings },
        {
          decode: String,
          onMessage: (message) => messages.push(message),
          onEnd(status) {
            const { code, outcome, message } = fromFailedCall(status);
            resolve({ messages, code: status.code === 0 ? "OK" : code, outcome, message });
          },
        },
      ).write(Buffer.from("hi"));
    });
  return { call, channel, sessions };
}

const ending = (bytes: Buffer, trailers: IncomingHttpHeaders): Answer => {
  return (stream) => {
    stream.respond(GRPC, { waitForTrailers: true });
    stream.on("wantTrailers", () => stream.sendTrailers(trailers)).end(bytes);
  };
};
const DRAINING = {
  ...{ "grpc-status": "14", "grpc-message": "bye %C3%A9" },
  ...{ "hypercache-code": "DRAINING", "hypercache-outcome": "not-applied" },
};
const LOST = { code: "UNAVAILABLE", outcome: "unknown" };

describe("a call ends, and closes its connection, after", () => {
  test.each<[string, Answer, object]>([
    ["success", ending(HELLO, { "grpc-status": "0" }), { messages: ["hello"], code: "OK" }],
    ["a failure", ending(HELLO, DRAINING), { messages: ["hello"], outcome: "not-applied", message: "bye é" }],
    [
      "a status alone",
      (stream) => stream.respond({ ...GRPC, ...DRAINING }, { endStream: true }),
      { code: "DRAINING" },
    ],
    ["a status in the middle of a message", ending(HELLO.subarray(0, 7), DRAINING), LOST],
    ["no status", ending(HELLO, {}), LOST],
    ["a reset", (stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR), LOST],
    ["a lost connection", (stream) => stream.session?.destroy(), LOST],
    ["a proxy's 502", (stream) => stream.respond({ ":status": 502 }), LOST],
    ["a proxy's 401", (stream) => stream.respond({ ":status": 401 }), { code: "UNAUTHORIZED" }],
    [
      "a proxy's 500 with a status of its own",
      (stream) => stream.respond({ ":status": 500, "grpc-status": "7" }),
      { code: "FORBIDDEN" },
    ],
    ["a web page", (stream) => stream.respond({ ":status": 200, "content-type": "text/html" }), LOST],
    ["a reply over the limit", ending(toFrame(Buffer.alloc(101), false), {}), { ...LOST, messages: [] }],
  ])("%s", async (_, answer, expected) => {
    const { call, sessions } = await startServer(answer);
    expect(await call()).toMatchObject(expected);
    await eventually(() => expect(sessions).toEqual({ opened: 1, closed: 1 }));
  });
});

test("a call sends its token and its timeout, and ends by itself when that has passed", async () => {
  let seen: IncomingHttpHeaders | undefined;
  const { call } = await startServer((stream, headers) => {
    if (headers["grpc-timeout"] === "20m") return;
    seen = headers;
    stream.close();
  }, "secret");
  await call({ timeoutMs: 30_000 });
  expect(seen).toMatchObject({ authorization: "Bearer secret", "grpc-timeout": "30000m" });
  expect(await call({ timeoutMs: 20 })).toMatchObject({ code: "DEADLINE_EXCEEDED" });
});

test("the authority of an IPv6 address keeps its brackets", async () => {
  const own = await startServer(() => undefined);
  const address = own.channel.address.replace("127.0.0.1", "[::ffff:7f00:1]");
  const channel = new Channel(address, new LinkSecurity({}));
  const release = channel.use();
  const { sentHeaders } = channel.request({}).on("error", () => undefined);
  release();
  expect(sentHeaders[":authority"]).toBe(address);
});

test("a token function that fails is a refusal, and nothing is dialled", async () => {
  const { call, sessions } = await startServer(
    () => undefined,
    () => Promise.reject(new Error("the vault is sealed")),
  );
  expect(await call()).toMatchObject({ code: "UNAUTHORIZED", message: "the vault is sealed" });
  expect(sessions.opened).toBe(0);
});

test("once a proxy has retired a connection, new calls get another", async () => {
  const { call, channel, sessions } = await startServer((stream, headers) => {
    stream.session?.goaway();
    ending(HELLO, { "grpc-status": "0" })(stream, headers);
  });
  onTestFinished(channel.use());
  expect([await call(), await call()]).toMatchObject([{ code: "OK" }, { code: "OK" }]);
  expect(sessions.opened).toBe(2);
});
