/** Arbitrary messages of every kind that peers send. */
import fc from "fast-check";
import type { Header, Message } from "../../src/membership/envelope.js";
import { CacheError, ERROR_CODES } from "../../src/model/errors.js";
import { CONSISTENCIES, OPERATION_KINDS } from "../../src/model/operation.js";
import type { Method, ReplyOf, RequestOf } from "../../src/replication/messages.js";

const record = <T>(fields: { [K in keyof T]: fc.Arbitrary<T[K]> }) =>
  fc.record(fields, { noNullPrototype: true });
const list = <T>(item: fc.Arbitrary<T>) => fc.array(item, { maxLength: 4 });
const maybe = <T>(item: fc.Arbitrary<T>) => fc.option(item, { nil: undefined });
const oneOf = fc.constantFrom;

const text = fc.oneof(
  fc.constant(""),
  fc.string({ maxLength: 80, size: "max" }),
  fc.string({ unit: "binary" }),
);
const bytes = fc.uint8Array().map((array): Uint8Array => Buffer.from(array));
const whole = fc.oneof(fc.constant(0), fc.maxSafeNat());
const time = whole.map((ms) => ms / 1024);
const u32 = fc.nat(2 ** 32 - 1);
const i32 = fc.integer();
const bool = fc.boolean();

const copy = {
  version: whole,
  origin: u32,
  expiresAt: whole,
  deleted: bool,
  pinned: bool,
  size: u32,
  value: maybe(bytes),
};
const sized = <T extends { size: number; value: Uint8Array | undefined }>(c: T): T => ({
  ...c,
  size: c.value?.length ?? c.size,
});
const entry = record({ ...copy, key: text, hash: u32 }).map(sized);

const member = record({
  id: text,
  life: whole,
  incarnation: whole,
  state: oneOf("alive", "suspect", "dead", "left"),
  phase: oneOf("joining", "ready", "leaving", "draining"),
  address: text,
  clientAddress: text,
  zone: text,
  copiedMove: whole,
  accuser: text,
});
const seat = record({
  id: text,
  life: whole,
  incarnation: whole,
  zone: text,
  role: oneOf("member", "joining", "leaving", "lost"),
});
const layout = record({
  generation: text,
  epoch: whole,
  moveEpoch: whole,
  replication: u32,
  virtualNodes: u32,
  expectedSize: u32,
  seats: list(seat),
});
const gossip = record({
  kind: oneOf("ping", "probe", "ack", "nack", "news", "sync", "prepare", "accept"),
  sender: member,
  members: list(member),
  layout: maybe(layout),
  subjects: list(text),
  granted: bool,
  ballot: whole,
  proposal: maybe(layout),
  strength: u32,
  lapsed: fc.boolean(),
});

const operation = record({
  id: whole,
  kind: oneOf(...OPERATION_KINDS),
  key: text,
  value: bytes,
  ttlMs: whole,
  consistency: maybe(oneOf(...CONSISTENCIES)),
  metadataOnly: bool,
  pinned: bool,
  ifAbsent: bool,
  ifVersion: whole,
  leaseMs: whole,
  lease: whole,
  delta: fc.oneof(fc.constant(0), fc.maxSafeInteger()),
  deadlineMs: time,
  notBeforeMs: time,
  trace: text,
});
const item = record({
  key: text,
  value: bytes,
  size: u32,
  version: whole,
  origin: text,
  ttlMs: time,
  expiresAtMs: time,
  updatedAtMs: time,
  pinned: bool,
});
const error = fc
  .tuple(oneOf(...ERROR_CODES), text, oneOf("unknown", "not-applied"))
  .map(([code, message, outcome]) => new CacheError(code, message, { outcome }));
const result = record({
  error: maybe(error),
  item: maybe(item),
  applied: bool,
  version: whole,
  counter: fc.maxSafeInteger(),
  lease: whole,
  node: text,
});

export const BODIES: {
  [M in Method]: { request: fc.Arbitrary<RequestOf<M>>; reply: fc.Arbitrary<ReplyOf<M>> };
} = {
  gossip: { request: gossip, reply: gossip },
  replicate: {
    request: record({
      writes: list(
        record({
          entry,
          mode: oneOf("fresh", "conditional", "copy"),
          baseVersion: whole,
          baseFloor: whole,
          trace: text,
        }),
      ),
      reads: list(
        record({
          key: text,
          hash: u32,
          maxValueBytes: i32,
          claim: maybe(record({ version: whole, origin: u32 })),
          trace: text,
        }),
      ),
      touches: list(u32),
    }),
    reply: record({
      writes: list(oneOf("accepted", "noted", "refused", "no-room")),
      reads: list(
        record({ ...copy, held: bool, restorable: bool, floor: whole, clearedAt: whole }).map(sized),
      ),
      wanted: list(u32),
    }),
  },
  forward: {
    request: record({ hops: fc.nat(3), operations: list(operation) }),
    reply: list(fc.tuple(whole, result)).map((pairs) => ({
      ids: pairs.map(([id]) => id),
      results: pairs.map(([, r]) => r),
    })),
  },
  hintReplay: { request: record({ entries: list(entry) }), reply: fc.constant({}) },
  merkleFetch: {
    request: record({ root: list(i32), partitions: list(u32) }),
    reply: record({ digests: list(i32) }),
  },
  list: {
    request: record({
      spans: list(record({ firstLeaf: u32, leafCount: u32 })),
      prefix: text,
      match: text,
      maxValueBytes: i32,
      maxEntries: whole,
      sealsFloors: bool,
    }),
    reply: record({
      endLeaf: u32,
      unheld: list(u32),
      floors: list(record({ partition: u32, versions: list(whole) })),
      entries: list(entry),
    }),
  },
  clear: {
    request: record({
      upToVersion: whole,
      floors: list(record({ leaf: u32, version: whole })),
      announce: bool,
      prefix: text,
    }),
    reply: record({ held: bool }),
  },
  changes: {
    request: record({ subscription: whole, sequence: whole, prefix: text, unheard: list(u32) }),
    reply: record({
      lost: bool,
      events: list(
        record({ type: oneOf("set", "delete", "expire", "reset", "heartbeat"), key: text, version: whole }),
      ),
    }),
  },
};

const header: fc.Arbitrary<Header> = record({
  protocol: u32,
  cluster: text,
  generation: text,
  from: text,
  to: text,
  epoch: whole,
  view: u32,
  clock: whole,
  call: whole,
  refusal: fc.option(oneOf("stranger", "view", "fenced"), { nil: undefined, freq: 2 }),
});

export function messageOf<Body>(body: fc.Arbitrary<Body>): fc.Arbitrary<Message<Body>> {
  return fc
    .tuple(header, body)
    .map(([header, body]) => ({ header, body: header.refusal ? undefined : body }));
}

export function numbered<Body>(call: number, body: Body): Message<Body> {
  const names = { cluster: "test", generation: "g", from: "a", to: "b" };
  return { header: { ...names, protocol: 1, epoch: 1, view: 1, clock: 1, call, refusal: undefined }, body };
}
