import { expect, test } from "vitest";
import { MIB } from "../../src/model/limits.js";
import type { Protocol } from "../../src/rpc/peer/protocol.js";
import { V1 } from "../../src/rpc/peer/v1/protocol.js";
import { V2 } from "../../src/rpc/peer/v2/protocol.js";
import { startEcho } from "../security/echo.js";
import { numbered } from "./messages.js";
import { type Answer, echo, entryOf, eventually, PING, startPeer, startRelay } from "./peers.js";

async function startListener(protocol: Protocol) {
  const heard: number[] = [];
  const answer: Answer = (...call) => [heard.push(call[1].header.call), echo(...call)];
  return { ...(await startPeer(answer, { protocols: [protocol] })), heard };
}

test("a node that knows only the earlier protocol hears each message once, in order", async () => {
  const [a, old] = [await startPeer(), await startListener(V1)];
  a.transport.send(old.address, "hintReplay", numbered(0, { entries: [entryOf(MIB)] }));
  const calls = Array.from({ length: 200 }, (_, index) => index + 1);
  for (const call of calls) {
    a.transport.send(old.address, "replicate", numbered(call, PING));
    await new Promise(setImmediate);
  }
  await eventually(() => a.replies.length).toBe(201);
  expect(old.heard.filter((call) => call > 0)).toEqual(calls);
  expect(a.disconnects).toEqual([]);

  old.transport.send(a.address, "replicate", numbered(1, PING));
  await eventually(() => old.replies.length).toBe(1);
});

test("the node at one address may be old, then new, then old again", async () => {
  const a = await startPeer();
  const relay = await startRelay(0);
  for (const [index, protocol] of [V1, V2, V1].entries()) {
    const node = await startListener(protocol);
    relay.target.port = node.port;
    a.transport.send(relay.address, "replicate", numbered(index, PING));
    await eventually(() => a.replies.length).toBe(index + 1);
    expect(node.heard).toEqual([index]);
    await node.plane.close();
    await eventually(() => a.disconnects.length).toBe(index + 1);
  }
  expect(a.warnings).toEqual([]);
});

test("a server that knows no protocol is reported", async () => {
  const [a, stranger] = [await startPeer(), await startEcho()];
  a.transport.send(stranger.endpoint, "replicate", numbered(1, PING));
  await eventually(() => a.disconnects).toEqual(["data"]);
  expect(a.warnings).toEqual([expect.stringMatching(/does not implement/)]);
});
