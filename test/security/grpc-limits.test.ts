import { once } from "node:events";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { ByteBudget } from "../../src/model/byte-budget.js";
import { KIB, MAX_BATCH_BYTES, MIB } from "../../src/model/limits.js";
import { MAX_CLIENT_MESSAGE_BYTES } from "../../src/rpc/link.js";
import { eventually } from "../support/eventually.js";
import { frame, openStream, rawCall, startEcho } from "./echo.js";

const HELLO = Buffer.from("hello");
const EMPTY = frame(Buffer.alloc(0));
const RESOURCE_EXHAUSTED = "8";
const GZIP = { "grpc-encoding": "gzip" };

/** Remembers the most that was ever held. */
class WatchedBudget extends ByteBudget {
  peakBytes = 0;
  override take(bytes: number) {
    super.take(bytes);
    this.peakBytes = Math.max(this.peakBytes, this.usedBytes);
  }
}

test.each(["none", "gzip"] as const)(
  "a full batch passes with compression %s, and is given back",
  async (compression) => {
    const { client, budget } = await startEcho();
    const message = Buffer.alloc(MAX_BATCH_BYTES, "abc");
    expect(message.equals(await client({ compression }).echo(message))).toBe(true);
    await eventually(() => expect(budget.usedBytes).toBe(0));
  },
);

test("a long stream holds no more at its end than at its start", async () => {
  const budget = new WatchedBudget(256 * MIB);
  const { client } = await startEcho({}, { budget });
  const sizes = Array.from({ length: 300 }, (_, index) => [0, 100, 300 * KIB][index % 3]);
  const echoed: number[] = [];
  let atStart = 0;
  async function* requests() {
    yield HELLO;
    await eventually(() => expect(echoed).toHaveLength(1));
    atStart = budget.usedBytes;
    yield* sizes.map((size) => Buffer.alloc(size));
    await eventually(() => expect([echoed.length, budget.usedBytes]).toEqual([301, atStart]));
  }
  for await (const reply of client({ compression: "gzip" }).stream(requests())) echoed.push(reply.length);
  expect(echoed.slice(1)).toEqual(sizes);
});

test("a message past the limit is refused from its declared length", async () => {
  const call = rawCall((await startEcho()).rawSession(), "echo");
  call.stream.write(frame(HELLO, { declaredBytes: MAX_CLIENT_MESSAGE_BYTES + 1 }));
  expect(await call.status).toBe(RESOURCE_EXHAUSTED);
});

test("a message that inflates past the limit, or not at all, is refused", async () => {
  const session = (await startEcho()).rawSession();
  const send = (payload: Buffer, name: "echo" | "ping" = "echo") => {
    const call = rawCall(session, name, GZIP);
    call.stream.end(frame(payload, { compressed: true }));
    return call.status;
  };
  expect(await send(gzipSync(Buffer.alloc(MAX_CLIENT_MESSAGE_BYTES + 1)))).toBe("TOO_LARGE");
  expect(await send(gzipSync(Buffer.alloc(MIB)), "ping")).toBe("TOO_LARGE");
  expect(await send(HELLO)).toBe("BAD_REQUEST");
});

test.each(["client", "peer"] as const)(
  "a %s sends through a window that fits a socket's buffers",
  async (plane) => {
    const session = (await startEcho({}, { plane })).rawSession();
    const call = rawCall(session, "echo");
    call.stream.resume().end(EMPTY);
    expect(await call.status).toBe("OK");
    // Callers take replies through a wide one, and Node deadlocks when both are wide.
    expect(session.remoteSettings.initialWindowSize).toBeLessThanOrEqual(64 * KIB);
  },
);

test("an unknown compression is refused with the list of the known ones", async () => {
  const { stream } = rawCall((await startEcho()).rawSession(), "echo", { "grpc-encoding": "snappy" });
  stream.end(frame(HELLO, { compressed: true }));
  const [headers] = await once(stream, "response");
  expect(headers).toMatchObject({ "grpc-status": "12", "grpc-accept-encoding": "identity,gzip,deflate" });
});

test("an open method takes only small messages", async () => {
  const { client } = await startEcho({ authToken: ["root"] });
  await expect(client().ping(Buffer.alloc(MIB))).rejects.toThrow("too large for this method");
});

test("half-sent messages count against their connection, and others are still served", async () => {
  const budget = new WatchedBudget(256 * MIB);
  const { rawSession, client } = await startEcho({}, { budget, maxConnectionBytes: 4 * MIB });
  const session = rawSession();
  const calls = Array.from({ length: 8 }, () => rawCall(session, "echo"));
  for (const { stream } of calls) stream.write(frame(Buffer.alloc(MIB), { declaredBytes: 2 * MIB }));
  expect(await Promise.race(calls.map(({ status }) => status))).toBe("OVERLOADED");
  expect(budget.peakBytes).toBeLessThanOrEqual(4 * MIB);
  expect(await client().echo(HELLO)).toEqual(HELLO);
  session.destroy();
  await eventually(() => expect(budget.usedBytes).toBe(0));
});

test("a message that comes a byte at a time is charged for its pieces", async () => {
  const { rawSession } = await startEcho({}, { maxConnectionBytes: 64 * KIB });
  const { stream, status } = rawCall(rawSession(), "echo");
  for (const byte of frame(Buffer.alloc(300), { declaredBytes: KIB })) {
    await new Promise((resolve) => stream.write(Buffer.of(byte), resolve));
  }
  stream.end();
  expect(await status).toBe("OVERLOADED");
});

test("unread replies count in total, and open methods answer all the same", async () => {
  const budget = new WatchedBudget(8 * MIB);
  const { rawSession, client } = await startEcho({}, { budget });
  const sessions = [rawSession(), rawSession(), rawSession()];
  const calls = sessions.flatMap((session) => Array.from({ length: 6 }, () => rawCall(session, "megabyte")));
  for (const { stream } of calls) stream.end(EMPTY);
  expect(await Promise.race(calls.map(({ status }) => status))).toBe("OVERLOADED");
  expect(budget.peakBytes).toBeLessThanOrEqual(8 * MIB);

  budget.take(8 * MIB);
  await expect(client().echo(HELLO)).rejects.toThrow("RESOURCE_EXHAUSTED");
  expect(await client().ping(HELLO)).toEqual(HELLO);
  budget.release(8 * MIB);
  for (const session of sessions) session.destroy();
  await eventually(() => expect(budget.usedBytes).toBe(0));
});

test("a client that sends and never reads is held back, then cut off", async () => {
  const budget = new WatchedBudget(256 * MIB);
  const { rawSession, seen } = await startEcho({}, { budget, stallTimeoutMs: 600 });
  const { stream } = rawCall(rawSession(), "stream");
  const message = frame(Buffer.alloc(MIB));
  for (let sent = 0; sent < 64; sent++) stream.write(message);
  await eventually(() => expect(seen.messages).toBeGreaterThan(0));
  await eventually(() => expect([seen.openStreams, budget.usedBytes]).toEqual([0, 0]));
  expect(seen.messages).toBeLessThanOrEqual(2);
  expect(budget.peakBytes).toBeLessThan(4 * MIB);
});

test("a request that never arrives is ended, but a quiet stream is not", async () => {
  const { rawSession, client, budget } = await startEcho({}, { stallTimeoutMs: 300 });
  const quiet = await openStream(client());
  const halfSent = rawCall(rawSession(), "stream");
  halfSent.stream.write(frame(HELLO, { declaredBytes: 100 }));
  expect(await rawCall(rawSession(), "echo").status).toBe("OVERLOADED");
  expect(await halfSent.status).toBe("OVERLOADED");
  quiet.hangUp();
  expect(await quiet.ended).toBe("OK");
  await eventually(() => expect(budget.usedBytes).toBe(0));
});

test("connections and streams are limited", async () => {
  const { rawSession } = await startEcho({}, { maxConnections: 1 });
  const [settings] = await once(rawSession(), "remoteSettings");
  expect(settings.maxConcurrentStreams).toBe(1_024);
  const call = rawCall(rawSession(), "echo");
  call.stream.end(EMPTY).resume();
  expect(await call.status).toBe("RESET");
});
