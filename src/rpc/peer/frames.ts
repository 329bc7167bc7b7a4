/** Frames of envelopes, through the generated codecs. */
import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import type * as wire from "../../../gen/hypercache/peer/v1/peer.js";
import type { Message, Refusal } from "../../membership/envelope.js";
import { CacheError, messageOf } from "../../model/errors.js";
import { MIB } from "../../model/limits.js";
import { BYTES, decodeUtf8, Reader } from "../codec/reader.js";
import { Numbering, required } from "./fields.js";
import type { FrameCodec, Mapping, Shape } from "./protocol.js";

const REFUSALS = new Numbering<Refusal>("a refusal", { stranger: 1, view: 2, fenced: 3 });
const MAX_KEPT_WRITER_BYTES = 4 * MIB;

export interface Envelope<Wire> {
  header: wire.Header | undefined;
  body: Wire | undefined;
}

/** The generated codec of a request or response. */
export interface FrameType<Wire> {
  encode(frame: { envelopes: Envelope<Wire>[] }, writer: BinaryWriter): BinaryWriter;
  decode(reader: BinaryReader): { envelopes: Envelope<Wire>[] };
}

/** One serves all streams, so that its buffer need not grow again for each frame. */
let spareWriter: BinaryWriter | undefined;

export function frameCodec<Body, Wire>(
  type: FrameType<Wire>,
  mapping: Mapping<Body, Wire>,
): FrameCodec<Body> {
  const shape: Shape = { 1: { 1: {}, 2: mapping.shape } };
  function open(envelope: Envelope<Wire>): Message<Body> {
    const header = required(envelope.header, "header");
    const number: number = header.refusal;
    const refusal = number === 0 ? undefined : REFUSALS.nameOf(number);
    const body = refusal === undefined ? mapping.fromWire(required(envelope.body, "body")) : undefined;
    return { header: { ...header, refusal }, body };
  }
  return {
    encode({ header, body }) {
      const refusal = header.refusal === undefined ? 0 : REFUSALS.numberOf(header.refusal);
      const envelope = {
        header: { ...header, refusal },
        body: body === undefined ? undefined : mapping.toWire(body),
      };
      // A writer that throws is left half full, so it is kept only once it has finished.
      const writer = spareWriter ?? new BinaryWriter();
      spareWriter = undefined;
      const bytes = type.encode({ envelopes: [envelope] }, writer).finish();
      if (bytes.length <= MAX_KEPT_WRITER_BYTES) spareWriter = writer;
      return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    },
    decode(frame) {
      try {
        checkBounds(new Reader(frame), frame.length, shape);
        return type.decode(new BinaryReader(frame, decodeUtf8)).envelopes.map(open);
      } catch (thrown) {
        throw new CacheError("BAD_REQUEST", `malformed peer message: ${messageOf(thrown)}`);
      }
    },
  };
}

/** The generated decoders let a field run past the end of its message, and take a tag of 0 for that end. */
function checkBounds(reader: Reader, end: number, shape: Shape): void {
  while (reader.hasMore(end)) {
    const field = reader.uint();
    const nested = (field & 7) === BYTES ? shape[field >>> 3] : undefined;
    if (nested === undefined) reader.skip(field);
    else checkBounds(reader, reader.fieldEnd(), nested);
  }
}
