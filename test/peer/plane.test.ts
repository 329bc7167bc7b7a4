import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Client, credentials, status } from "@grpc/grpc-js";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { MIB } from "../../src/model/limits.js";
import { newOperation, newResult } from "../../src/model/operation.js";
import { type PeerPlaneOptions } from "../../src/rpc/peer/peer-plane.js";
import { METHODS } from "../../src/rpc/peer/protocol.js";
import { V2 } from "../../src/rpc/peer/v2/protocol.js";
import { createAuthority, scratchDirectory } from "../support/certificates.js";
import { hasTool } from "../support/tools.js";
import { BODIES, numbered } from "./messages.js";
import { type Answer, echo, entryOf, eventually, PING, startPeer, startRelay } from "./peers.js";

const GOSSIP = fc.sample(BODIES.gossip.request, { seed: 1, numRuns: 1 })[0];
const HELD = { held: true, restorable: false, floor: 0, clearedAt: 0 };

test.each(["none", "gzip"] as const)(
  "every method carries requests and replies (compression: %s)",
  async (compression) => {
    const a = await startPeer(echo, { channel: { compression } });
    for (const method of METHODS) {
      const [request, reply] = [BODIES[method].request, BODIES[method].reply].map((body) =>
        numbered(7, fc.sample<unknown>(body, { seed: 2, numRuns: 1 })[0]),
      );
      const heard: unknown[] = [];
      const b = await startPeer((as, message, respond) => [
        heard.push([as, message]),
        respond(reply),
        respond(reply),
      ]);
      a.transport.send(b.address, method, request as never);
      await eventually(() => a.replies.length).toBe(2);
      expect(heard).toEqual([[method, request]]);
      expect(a.replies.splice(0)).toEqual([reply, reply]);
    }
  },
);

test("replicate keeps its order", async () => {
  const [a, b] = [await startPeer(), await startPeer()];
  const calls = Array.from({ length: 10_000 }, (_, index) => index + 1);
  for (const call of calls) a.transport.send(b.address, "replicate", numbered(call, PING));
  await eventually(() => a.replies.length).toBe(calls.length);
  expect(a.replies.map(({ header }) => header.call)).toEqual(calls);
});

test("each lane has a connection of its own, and dropping one is silent", async () => {
  const [a, b] = [await startPeer(), await startPeer()];
  const relay = await startRelay(b.port);
  a.transport.send(relay.address, "gossip", numbered(1, GOSSIP));
  a.transport.send(relay.address, "replicate", numbered(2, PING));
  a.transport.send(relay.address, "hintReplay", numbered(3, { entries: [] }));
  await eventually(() => a.replies.length).toBe(3);
  expect(relay.sockets.size).toBe(2);
  a.transport.disconnect(relay.address, "data");
  await eventually(() => relay.sockets.size).toBe(1);
  await a.plane.close();
  await eventually(() => relay.sockets.size).toBe(0);
  expect(a.disconnects).toEqual([]);
});

test("a refused connection is reported, and the very next send connects again", async () => {
  const [a, b] = [await startPeer(), await startPeer()];
  const relay = await startRelay(b.port);
  relay.stop();
  for (let attempt = 1; attempt <= 5; attempt++) {
    a.transport.send(relay.address, "replicate", numbered(attempt, PING));
    await eventually(() => a.disconnects.length).toBe(attempt);
  }
  expect(a.warnings).toEqual([]);
  await relay.restart();
  a.transport.send(relay.address, "replicate", numbered(6, PING));
  await eventually(() => a.replies.map(({ header }) => header.call)).toEqual([6]);
});

test("a new token gets a new connection, and replies to the old one still come", async () => {
  let token = "first-token";
  const owed: (() => void)[] = [];
  const a = await startPeer(echo, { channel: { token: () => token } });
  const b = await startPeer((...call) => owed.push(() => echo(...call)));
  const relay = await startRelay(b.port);
  a.transport.send(relay.address, "replicate", numbered(1, PING));
  await eventually(() => owed.length).toBe(1);
  token = "second-token";
  a.transport.send(relay.address, "replicate", numbered(2, PING));
  await eventually(() => owed.length).toBe(2);
  expect(relay.sockets.size).toBe(2);
  for (const answer of owed) answer();
  await eventually(() => a.replies.length).toBe(2);
  await a.plane.close();
  await eventually(() => relay.sockets.size).toBe(0);
});

test("a peer that stops is reported", async () => {
  const [a, b] = [await startPeer(), await startPeer()];
  a.transport.send(b.address, "gossip", numbered(1, GOSSIP));
  await eventually(() => a.replies.length).toBe(1);
  await b.plane.close();
  await eventually(() => a.disconnects).toEqual(["gossip"]);
});

test("a connection that is reset is reported, and is nothing to warn of", async () => {
  const [a, b] = [await startPeer(), await startPeer()];
  const relay = await startRelay(b.port);
  for (const [index, end] of (["resetAndDestroy", "destroy"] as const).entries()) {
    a.transport.send(relay.address, "replicate", numbered(1, PING));
    await eventually(() => a.replies.length).toBe(index + 1);
    relay.sockets.forEach((_, near) => near[end]());
    await eventually(() => a.disconnects.length).toBe(index + 1);
  }
  expect(a.warnings).toEqual([]);
});

test("a peer that is frozen for some seconds is not reported, on an open connection or a new one", async () => {
  const [a, b] = [await startPeer(), await startPeer()];
  const relay = await startRelay(b.port);
  a.transport.send(relay.address, "replicate", numbered(1, PING));
  await eventually(() => a.replies.length).toBe(1);
  const thaw = relay.freeze();
  a.transport.send(relay.address, "replicate", numbered(2, PING));
  a.transport.send(relay.address, "gossip", numbered(3, GOSSIP));
  // Longer than a client's channel waits for a connection.
  await sleep(3_500);
  expect(a.replies).toHaveLength(1);
  thaw();
  await eventually(() => a.replies.length).toBe(3);
  expect(a.disconnects).toEqual([]);
});

test("large values pass both ways at once", async () => {
  const entries = [entryOf(2 * MIB)];
  const answer: Answer = (_, { header }, respond) =>
    respond({
      header,
      body: { writes: [], reads: entries.map((entry) => ({ ...entry, ...HELD })), wanted: [] },
    });
  const [a, b] = [await startPeer(answer), await startPeer(answer)];
  const writes = entries.map((entry) => ({
    entry,
    mode: "copy" as const,
    baseVersion: 0,
    baseFloor: 0,
    trace: "",
  }));
  for (const call of [1, 2, 3]) {
    a.transport.send(b.address, "replicate", numbered(call, { ...PING, writes }));
    b.transport.send(a.address, "replicate", numbered(call, { ...PING, writes }));
  }
  await eventually(() => [a.replies.length, b.replies.length]).toEqual([3, 3]);
});

test("what was sent just before closing still arrives", async () => {
  const heard: number[] = [];
  const [a, b] = [
    await startPeer(),
    await startPeer((_, request, respond) => [heard.push(request.header.call), respond(request)]),
  ];
  a.transport.send(b.address, "gossip", numbered(1, GOSSIP));
  await eventually(() => a.replies.length).toBe(1);
  for (const call of [2, 3]) a.transport.send(b.address, "gossip", numbered(call, GOSSIP));
  await a.plane.close();
  await eventually(() => heard).toEqual([1, 2, 3]);
});

test("an idle connection is closed, silently", async () => {
  const [a, b] = [await startPeer(echo, { idleMs: 300 }), await startPeer()];
  const relay = await startRelay(b.port);
  await eventually(
    () => [a.transport.send(relay.address, "replicate", numbered(1, PING)), a.replies.length][1],
  ).toBeGreaterThan(0);
  await eventually(() => relay.sockets.size).toBe(0);
  expect(a.disconnects).toEqual([]);
});

test("a malformed frame ends its stream with the reason, and no other", async () => {
  const [a, b] = [await startPeer(), await startPeer()];
  const client = new Client(b.address, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  onTestFinished(() => client.close());
  const asIs = (frame: Buffer) => frame;
  const call = client.makeBidiStreamRequest(V2.replicate.path, asIs, asIs).resume();
  call.write(Buffer.from([10, 0]));
  const [error] = await once(call, "error");
  expect(error).toMatchObject({
    code: status.INVALID_ARGUMENT,
    details: "malformed peer message: it has no header",
  });
  a.transport.send(b.address, "replicate", numbered(1, PING));
  await eventually(() => a.replies.length).toBe(1);
});

test("a seed resolves to its addresses", async () => {
  const { transport } = await startPeer();
  expect(await transport.resolve("localhost:7946")).toEqual(["127.0.0.1:7946"]);
  expect(await transport.resolve("[::1]:7946")).toEqual(["[::1]:7946"]);
  expect(await transport.resolve("no port")).toEqual([]);
});

test.skipIf(!hasTool("openssl"))(
  "under TLS, a seed's certificate may carry its name in place of its address",
  async () => {
    const directory = scratchDirectory();
    onTestFinished(directory.remove);
    const authority = createAuthority(directory);
    const { certFile, keyFile } = authority.client("b", [
      "extendedKeyUsage=serverAuth",
      "subjectAltName=DNS:localhost",
    ]);
    const a = await startPeer(echo, { channel: { tls: { caFile: authority.caFile } } });
    const b = await startPeer(echo, {}, { tlsCert: certFile, tlsKey: keyFile });
    a.transport.send(b.address, "replicate", numbered(1, PING));
    await eventually(() => a.warnings).toEqual([expect.stringMatching(/does not match/)]);

    const [address] = await a.transport.resolve(`localhost:${b.port}`);
    a.transport.send(address, "replicate", numbered(2, PING));
    await eventually(() => a.replies.length).toBe(1);
  },
);

test("only the traced parts of a request become spans", async () => {
  const spans: string[] = [];
  const tracer: PeerPlaneOptions["tracer"] = {
    startSpan: (work, parent, peer) => ({
      traceparent: "child",
      end: (outcome) => spans.push(`${work} ${parent} ${peer} ${outcome}`),
    }),
  };
  const a = await startPeer();
  const b = await startPeer(
    (method, _, respond) =>
      respond(
        numbered(
          1,
          method === "forward"
            ? { ids: [0], results: [newResult("b")] }
            : { writes: ["accepted", "refused"], reads: [], wanted: [] },
        ),
      ),
    { tracer },
  );
  const writes = ["", "w"].map((trace) => ({
    entry: entryOf(1),
    mode: "fresh" as const,
    baseVersion: 0,
    baseFloor: 0,
    trace,
  }));
  const reads = [{ key: "k", hash: 1, maxValueBytes: -1, claim: undefined, trace: "r" }];
  a.transport.send(b.address, "replicate", numbered(1, { writes, reads, touches: [] }));
  a.transport.send(
    b.address,
    "forward",
    numbered(2, { hops: 1, operations: [{ ...newOperation("get", "k"), trace: "f" }] }),
  );
  await eventually(() => a.replies.length).toBe(2);
  expect(spans.sort()).toEqual(["forward f a ok", "replica.read r a ok", "replica.write w a refused"]);
});
