import { expect, test } from "vitest";
import type { Message } from "../../src/membership/envelope.js";
import { MIB } from "../../src/model/limits.js";
import { newResult } from "../../src/model/operation.js";
import { numbered } from "./messages.js";
import { echo, entryOf, eventually, PING, startPeer, startRelay } from "./peers.js";

test("a message of almost 64 MiB gets through, and a larger one is reported", async () => {
  const large = entryOf(63 * MIB);
  const a = await startPeer();
  const b = await startPeer((_, __, respond) =>
    respond(numbered(1, { endLeaf: 1, unheld: [], floors: [], entries: [large] })),
  );
  a.transport.send(
    b.address,
    "list",
    numbered(1, { spans: [], prefix: "", match: "", maxValueBytes: -1, maxEntries: 1, sealsFloors: false }),
  );
  await eventually(() => a.replies.length).toBe(1);
  expect(large.value.equals((a.replies[0].body as { entries: (typeof large)[] }).entries[0].value)).toBe(
    true,
  );

  a.transport.send(b.address, "hintReplay", numbered(2, { entries: [large, entryOf(MIB)] }));
  expect(a.disconnects).toEqual([]);
  await eventually(() => a.disconnects).toEqual(["data"]);
  expect(a.warnings).toEqual([expect.stringMatching(/is over 67108864/)]);
});

test("requests do not pile up for a peer that reads nothing", async () => {
  const [a, b] = [await startPeer(echo, { maxQueuedBytes: 4 * MIB }), await startPeer()];
  const relay = await startRelay(b.port);
  const hints = numbered(1, { entries: [entryOf(MIB)] });
  a.transport.send(relay.address, "hintReplay", hints);
  await eventually(() => a.replies.length).toBe(1);
  relay.sockets.forEach((_, near) => near.unpipe());
  await eventually(() => [a.transport.send(relay.address, "hintReplay", hints), a.warnings[0]][1]).toMatch(
    /not reading/,
  );
  expect(a.disconnects).toEqual(["data"]);
});

test("replies do not pile up for a peer that reads nothing", async () => {
  let respond: ((reply: Message<unknown>) => void) | undefined;
  const a = await startPeer();
  const b = await startPeer((_, __, respondTo) => (respond = respondTo), { maxQueuedBytes: 4 * MIB });
  const relay = await startRelay(b.port);
  a.transport.send(
    relay.address,
    "list",
    numbered(1, { spans: [], prefix: "", match: "", maxValueBytes: -1, maxEntries: 1, sealsFloors: false }),
  );
  await eventually(() => respond).toBeDefined();
  relay.sockets.forEach((far) => far.unpipe());
  const page = numbered(1, { endLeaf: 1, unheld: [], floors: [], entries: [entryOf(MIB)] });
  await eventually(() => [respond!(page), b.warnings[0]][1]).toMatch(/not reading/);
  relay.sockets.forEach((far, near) => far.pipe(near));
  await eventually(() => a.disconnects).toEqual(["data"]);
});

test("a burst of large reads gives up values, and not the link", async () => {
  const entry = entryOf(MIB / 4);
  const item = { ...entry, origin: "b", ttlMs: 0, expiresAtMs: 0, updatedAtMs: 0 };
  const bodies = {
    forward: { ids: [0], results: [{ ...newResult("b"), item }] },
    replicate: {
      writes: [],
      reads: [{ ...entry, held: true, restorable: false, floor: 0, clearedAt: 0 }],
      wanted: [],
    },
  };
  const a = await startPeer();
  const b = await startPeer(
    (method, _, respond) => {
      for (let call = 1; call <= 20; call++) respond(numbered(call, bodies[method as keyof typeof bodies]));
    },
    { maxQueuedBytes: 2 * MIB },
  );
  a.transport.send(b.address, "forward", numbered(1, { hops: 1, operations: [] }));
  await eventually(() => a.replies.length).toBe(20);
  a.transport.send(b.address, "replicate", numbered(1, PING));
  await eventually(() => a.replies.length).toBe(40);
  expect([0, 19, 20, 39].map((index) => a.replies[index].body)).toMatchObject([
    { results: [{ item: { value: { length: MIB / 4 } } }] },
    { results: [{ error: { code: "OVERLOADED", outcome: "not-applied" } }] },
    { reads: [{ value: { length: MIB / 4 } }] },
    { reads: [{ version: 1, size: MIB / 4, value: undefined }] },
  ]);
});
