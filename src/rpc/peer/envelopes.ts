/**
 * Frame and Header, written and read by hand: the generated code took longer over a header than the rest
 * of a small message takes. Bodies that are not packed are left to it.
 */
import { Envelope } from "../../../gen/hypercache/peer/v1/peer.js";
import type { Header, Refusal } from "../../membership/envelope.js";
import { messageOf } from "../../model/errors.js";
import { BYTES, FIXED32, Reader, tag, VARINT } from "../codec/reader.js";
import { Writer } from "../codec/writer.js";
import { Numbering } from "./fields.js";
import { malformed } from "./packing.js";

export type Bodies = Omit<Envelope, "header">;

const ENVELOPE = tag(1, BYTES);
const HEADER = tag(1, BYTES);
const PACKED = tag(2, BYTES);

const PROTOCOL = tag(1, VARINT);
const CLUSTER = tag(2, BYTES);
const GENERATION = tag(3, BYTES);
const FROM = tag(4, BYTES);
const TO = tag(5, BYTES);
const EPOCH = tag(6, VARINT);
const VIEW = tag(7, FIXED32);
const CLOCK = tag(8, VARINT);
const CALL = tag(9, VARINT);
const REFUSAL = tag(10, VARINT);

/** Every tag, length and number before the body. */
const OVERHEAD_BYTES = 96;
const REFUSALS = new Numbering<Refusal>("a refusal", { stranger: 1, view: 2, fenced: 3 });

/** One serves all streams: what it writes is copied into the frame at once. */
const writer = new Writer();

/** A frame of one envelope. */
export function encodeEnvelope(header: Header, bodies: Bodies): Buffer {
  const { cluster, generation, from, to, refusal } = header;
  const body = bodies.packed ?? Envelope.encode({ ...bodies, header: undefined }).finish();
  writer.reserve(OVERHEAD_BYTES + 3 * (cluster.length + generation.length + from.length + to.length));
  const fields = writer.open(HEADER);
  writer.uint(PROTOCOL, header.protocol);
  writer.text(CLUSTER, cluster);
  writer.text(GENERATION, generation);
  writer.text(FROM, from);
  writer.text(TO, to);
  writer.uint(EPOCH, header.epoch);
  writer.fixed32(VIEW, header.view);
  writer.uint(CLOCK, header.clock);
  writer.uint(CALL, header.call);
  writer.uint(REFUSAL, refusal === undefined ? 0 : REFUSALS.numberOf(refusal));
  writer.close(fields);
  if (bodies.packed !== undefined) writer.uint(PACKED, body.length);
  const head = writer.finish();
  writer.reserve(OVERHEAD_BYTES);
  writer.uint(ENVELOPE, head.length + body.length);
  return Buffer.concat([writer.finish(), head, body]);
}

export interface OpenedEnvelope {
  header: Header | undefined;
  bodies: Bodies;
}

export function decodeEnvelopes(frame: Buffer): OpenedEnvelope[] {
  const reader = new Reader(frame);
  const envelopes: OpenedEnvelope[] = [];
  try {
    while (reader.hasMore(frame.length)) {
      const field = reader.uint();
      if (field === ENVELOPE) envelopes.push(readEnvelope(reader, reader.fieldEnd()));
      else reader.skip(field);
    }
  } catch (thrown) {
    throw malformed(messageOf(thrown));
  }
  return envelopes;
}

function readEnvelope(reader: Reader, end: number): OpenedEnvelope {
  const start = reader.position;
  let header: Header | undefined;
  let packed: Buffer | undefined;
  while (reader.hasMore(end)) {
    const field = reader.uint();
    if (field === HEADER) header = readHeader(reader, reader.fieldEnd());
    else if (field === PACKED) packed = reader.view();
    else reader.skip(field);
  }
  return { header, bodies: packed ? { packed } : Envelope.decode(reader.bytes.subarray(start, end)) };
}

/** Most headers repeat the names of the one before, which then need no new strings. */
let last = emptyHeader();

function readHeader(reader: Reader, end: number): Header {
  const header = emptyHeader();
  while (reader.hasMore(end)) {
    const field = reader.uint();
    if (field === PROTOCOL) header.protocol = reader.uint();
    else if (field === CLUSTER) header.cluster = reader.textLike(last.cluster);
    else if (field === GENERATION) header.generation = reader.textLike(last.generation);
    else if (field === FROM) header.from = reader.textLike(last.from);
    else if (field === TO) header.to = reader.textLike(last.to);
    else if (field === EPOCH) header.epoch = reader.uint();
    else if (field === VIEW) header.view = reader.fixed32();
    else if (field === CLOCK) header.clock = reader.uint();
    else if (field === CALL) header.call = reader.uint();
    else if (field === REFUSAL) header.refusal = refusalOf(reader.uint());
    else reader.skip(field);
  }
  if (Math.max(header.epoch, header.clock, header.call) > Number.MAX_SAFE_INTEGER) {
    throw new Error("a number in its header is over 2^53 - 1");
  }
  return (last = header);
}

function refusalOf(number: number): Refusal | undefined {
  return number === 0 ? undefined : REFUSALS.nameOf(number);
}

function emptyHeader(): Header {
  return {
    protocol: 0,
    cluster: "",
    generation: "",
    from: "",
    to: "",
    epoch: 0,
    view: 0,
    clock: 0,
    call: 0,
    refusal: undefined,
  };
}
