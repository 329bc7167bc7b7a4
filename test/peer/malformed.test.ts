import type { MessageTypeDefinition } from "@grpc/proto-loader";
import { expect, test } from "vitest";
import { Header } from "../../gen/hypercache/peer/v1/peer.js";
import type { FrameCodec } from "../../src/rpc/peer/protocol.js";
import { V1 } from "../../src/rpc/peer/v1/protocol.js";
import { V2 } from "../../src/rpc/peer/v2/protocol.js";
import { raw } from "../wire/messages.js";
import { numbered } from "./messages.js";
import { definitionOf, entryOf } from "./peers.js";

const HEADER = Header.encode({ ...numbered(1, {}).header, refusal: 0 }).finish();
const frameOf = (body: Uint8Array) => raw({ 1: raw({ 1: HEADER, 2: body }) });
const bytesOf = (type: string, fields: object) =>
  (definitionOf(type) as MessageTypeDefinition<object, object>).serialize(fields);

const value = Buffer.from("v");
const copies = {
  versions: [1],
  origins: [1],
  sizes: [1],
  hasValue: [true],
  values: [value],
  expiresAtMs: [1],
  deleted: [false],
  pinned: [true],
};
const entries = { keys: ["k"], hashes: [1], copies };
const traceparents = ["t"];

/** A body of each kind that has tables, with one row and every column. */
const TABLES: [string, FrameCodec<unknown>, string, object][] = [
  ["hints", V2.hintReplay.request, "Entries", entries],
  ["a listing", V2.list.reply, "Listing", { entries }],
  [
    "a replica's work",
    V2.replicate.request,
    "ReplicaWork",
    {
      writes: { entries, modes: [1], baseVersions: [1], baseFloors: [1], traceparents },
      reads: {
        ...{ keys: ["k"], hashes: [1], maxValueBytes: [1], traceparents },
        ...{ claimed: [true], claimVersions: [1], claimOrigins: [1] },
      },
    },
  ],
  [
    "a replica's answers",
    V2.replicate.reply,
    "ReplicaAnswers",
    { reads: { copies, held: [true], restorable: [true], floors: [1], clearedAt: [1] } },
  ],
  [
    "operations",
    V2.forward.request,
    "Operations",
    {
      ...{
        ids: [1],
        kinds: [1],
        keys: ["k"],
        deadlinesMs: [1],
        values: [value],
        ttlsMs: [1],
        consistencies: [1],
      },
      ...{ metadataOnly: [true], pinned: [true], ifAbsent: [true], ifVersions: [1], leaseDurationsMs: [1] },
      ...{ leases: [1], deltas: [1], notBeforeMs: [1], traceparents },
    },
  ],
  [
    "results",
    V2.forward.reply,
    "Results",
    {
      ...{ ids: [1], nodes: ["b"], applied: [true], versions: [1], counters: [1], leases: [1] },
      ...{ hasItem: [true], failed: [true], failures: [{ code: "INTERNAL" }] },
      items: {
        ...{ keys: ["k"], values: [value], sizes: [1], versions: [1], origins: ["b"] },
        ...{ updatedAtMs: [1], ttlsMs: [1], expiresAtMs: [1], pinned: [true] },
      },
    },
  ],
];

/** The body once for each of its columns, with that column changed. */
function* withEachColumn(
  table: object,
  change: (column: unknown[]) => unknown[],
): Generator<[string, object]> {
  for (const [name, field] of Object.entries(table)) {
    if (Array.isArray(field)) yield [name, { ...table, [name]: change(field) }];
    else
      for (const [column, inner] of withEachColumn(field, change))
        yield [column, { ...table, [name]: inner }];
  }
}

const DOUBLES = /ersions$|loors$|Ms$|^(ids|leases|deltas|counters|clearedAt)$/;
const VERSIONS = /^(versions|baseVersions|claimVersions|baseFloors|floors|clearedAt)$/;

test.each(TABLES)("%s with a column that no node would send are refused", (_, codec, type, table) => {
  const decode = (fields: object) => codec.decode(frameOf(bytesOf(type, fields)));
  expect(decode(table)).toHaveLength(1);
  const expectRefused = (which: RegExp, change: (column: unknown[]) => unknown[], reason: RegExp) => {
    for (const [column, fields] of withEachColumn(table, change)) {
      if (which.test(column)) expect(() => decode(fields), column).toThrow(reason);
    }
  };
  expectRefused(/./, (column) => [...column, ...column], /a column has \d values for \d rows/);
  expectRefused(/^(keys|hashes|origins|sizes|modes|kinds|held|nodes|deadlinesMs)$/, () => [], /a column has/);
  expectRefused(/^(modes|kinds|consistencies)$/, () => [99], /99 is not a/);
  for (const number of [NaN, Infinity]) expectRefused(DOUBLES, () => [number], /is not a/);
  for (const number of [-1, 0.5, 2 ** 53]) expectRefused(VERSIONS, () => [number], /is not a version/);
});

test.each([
  ["no body", raw({ 1: raw({ 1: HEADER }) }), /it has no body/],
  ["an unknown refusal", raw({ 1: raw({ 1: raw({ 10: 9 }) }) }), /9 is not a refusal/],
  ["a clock past 2^53", raw({ 1: raw({ 1: raw({ 8: 2n ** 53n }) }) }), /MAX_SAFE_INTEGER/],
  ["zeros after its end", Buffer.concat([frameOf(raw({})), Buffer.alloc(2)]), /out of range/],
  ["a field that leaves its table", frameOf(raw({ 3: Buffer.of(0x2a, 2), 4: 1 })), /runs past the end/],
  [
    "a value of another size than stated",
    frameOf(bytesOf("Entries", { ...entries, copies: { ...copies, sizes: [2] } })),
    /1 bytes has the size 2/,
  ],
])("a frame with %s is refused", (_, frame, reason) => {
  expect(() => V2.hintReplay.request.decode(frame)).toThrow(reason);
});

test("a key that is not UTF-8 does not become another key", () => {
  const body = Buffer.concat([bytesOf("Entries", { ...entries, keys: [] }), raw({ 1: Buffer.of(0xff) })]);
  expect(V2.hintReplay.request.decode(frameOf(body))[0].body!.entries[0].key.isWellFormed()).toBe(false);
});

test.each([NaN, Infinity, -1, 0.5, 2 ** 53])("%d is not taken for a version in a packed body", (version) => {
  const frame = V1.hintReplay.request.encode(numbered(1, { entries: [{ ...entryOf(0), version }] }));
  expect(() => V1.hintReplay.request.decode(frame)).toThrow(/is not a version/);
});

test("a count of four billion in a packed body of a few bytes is refused", () => {
  expect(() => V1.replicate.request.decode(frameOf(Buffer.alloc(12, 0xff)))).toThrow(/malformed/);
});
