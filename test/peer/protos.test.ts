/** Reads the traffic between two nodes with nothing but the proto files, and a library that has no part in it. */
import { once } from "node:events";
import { connect, createServer } from "node:http2";
import type { AddressInfo } from "node:net";
import type { ServiceDefinition } from "@grpc/proto-loader";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { METHODS } from "../../src/rpc/peer/protocol.js";
import { BODIES, numbered } from "./messages.js";
import { type Answer, definitionOf, entryOf, eventually, PING, startPeer } from "./peers.js";

const RPCS = Object.values(definitionOf("PeerService") as ServiceDefinition);

/** Calls back with each gRPC message of a stream. */
function unframing(onMessage: (message: Buffer) => void) {
  let rest = Buffer.alloc(0);
  return (chunk: Buffer) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 5 && rest.length >= 5 + rest.readUInt32BE(1)) {
      const end = 5 + rest.readUInt32BE(1);
      onMessage(rest.subarray(5, end));
      rest = rest.subarray(end);
    }
  };
}

/** Two nodes, and a proxy between them that passes on only what it has decoded and encoded again. */
async function startTappedPair(answer: Answer) {
  const [a, b] = [await startPeer(), await startPeer(answer)];
  const decoded: object[] = [];
  const upstream = connect(`http://${b.address}`).on("error", () => undefined);
  const proxy = createServer().on("stream", (near, headers) => {
    const rpc = RPCS.find(({ path }) => path === headers[":path"])!;
    const far = upstream.request(headers).on("response", (response) => near.respond(response));
    const directions = [
      [near, far, rpc.requestDeserialize, rpc.requestSerialize],
      [far, near, rpc.responseDeserialize, rpc.responseSerialize],
    ] as const;
    for (const [from, to, decode, encode] of directions) {
      const pass = (bytes: Buffer) => {
        decoded.push(decode(bytes));
        const message = encode(decoded.at(-1)!);
        const prefix = Buffer.alloc(5);
        prefix.writeUInt32BE(message.length, 1);
        to.write(Buffer.concat([prefix, message]));
      };
      from.on("data", unframing(pass)).on("error", () => undefined);
    }
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void [upstream.destroy(), proxy.close()]);
  return { a, address: `127.0.0.1:${(proxy.address() as AddressInfo).port}`, decoded };
}

test.each(METHODS)("the protos describe all that is said in %s", async (method) => {
  const [requests, replies] = [BODIES[method].request, BODIES[method].reply].map((bodies) =>
    fc.sample<unknown>(bodies, { seed: 3, numRuns: 30 }).map((body, call) => numbered(call, body)),
  );
  const heard: unknown[] = [];
  const { a, address } = await startTappedPair((_, request, respond) =>
    respond(replies[heard.push(request) - 1]),
  );
  for (const request of requests) a.transport.send(address, method, request as never);
  await eventually(() => a.replies.length).toBe(replies.length);
  expect(heard).toEqual(requests);
  expect(a.replies).toEqual(replies);
});

test("a write can be read field by field, and only its value is bytes", async () => {
  const { a, address, decoded } = await startTappedPair((_, { header }, respond) =>
    respond({ header, body: { writes: ["no-room"], reads: [], wanted: [] } }),
  );
  const entry = { ...entryOf(3), version: 7, expiresAt: 9 };
  const writes = [{ entry, mode: "fresh" as const, baseVersion: 0, baseFloor: 0, trace: "" }];
  a.transport.send(address, "replicate", numbered(1, { ...PING, writes }));
  await eventually(() => a.replies.length).toBe(1);
  const copies = { versions: [7], expiresAtMs: [9], values: [Buffer.from("abc")] };
  const body = { writes: { entries: { keys: ["k"], hashes: [1], copies }, modes: ["WRITE_MODE_FRESH"] } };
  expect(decoded).toMatchObject([
    { envelopes: [{ header: { from: "a", to: "b" }, body }] },
    { envelopes: [{ body: { writes: ["WRITE_STATUS_NO_ROOM"] } }] },
  ]);
});
