import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Frame } from "../../gen/hypercache/peer/v1/peer.js";
import { CacheError } from "../../src/model/errors.js";
import { type BodyCodec, CODECS, decodeFrame, encodeFrame } from "../../src/rpc/peer/codec.js";
import { METHODS } from "../../src/rpc/peer/definition.js";
import { BODIES, messageOf, numbered } from "./messages.js";

const RUNS = { seed: 1, numRuns: 60 };
const kinds = METHODS.flatMap((method) => (["request", "reply"] as const).map((side) => ({ method, side })));

describe.each(kinds)("a $method $side", ({ method, side }) => {
  const codec = CODECS[method][side] as BodyCodec<unknown>;
  const message = messageOf<unknown>(BODIES[method][side]);

  test("arrives as it was sent, also in a frame with others", () => {
    const survives = fc.property(fc.array(message, { minLength: 1, maxLength: 3 }), (sent) => {
      const frame = Buffer.concat(sent.map((one) => encodeFrame(codec, one)));
      expect(decodeFrame(codec, frame)).toEqual(sent);
    });
    fc.assert(survives, RUNS);
  });

  test("is laid out as the generated code reads and writes it", () => {
    const agrees = fc.property(message, (sent) => {
      const frame = Frame.decode(encodeFrame(codec, sent));
      expect(frame.envelopes).toMatchObject([{ header: { ...sent.header, refusal: expect.any(Number) } }]);
      expect(decodeFrame(codec, Buffer.from(Frame.encode(frame).finish()))).toEqual([sent]);
    });
    fc.assert(agrees, { ...RUNS, numRuns: 15 });
  });

  test("that is damaged is either read or called malformed", () => {
    let refused = 0;
    for (const sent of fc.sample(message, { seed: 1, numRuns: 8 })) {
      const frame = encodeFrame(codec, sent);
      for (let at = frame.length - 1; at >= 0; at -= 1 + (frame.length >> 7)) {
        for (const damaged of [frame.subarray(0, at), frame.with(at, 0xff), frame.with(at, frame[at] ^ 9)]) {
          try {
            decodeFrame(codec, Buffer.from(damaged));
          } catch (error) {
            if (!(error instanceof CacheError && error.message.startsWith("malformed peer message")))
              throw error;
            refused++;
          }
        }
      }
    }
    expect(refused).toBeGreaterThan(0);
  });
});

test.each([NaN, Infinity, -1, 0.5, 2 ** 53])("%d is not taken for a version", (version) => {
  const entry = {
    key: "k",
    hash: 1,
    version,
    origin: 1,
    expiresAt: 0,
    deleted: true,
    pinned: false,
    size: 0,
    value: undefined,
  };
  const frame = encodeFrame(CODECS.hintReplay.request, numbered(1, { entries: [entry] }));
  expect(() => decodeFrame(CODECS.hintReplay.request, frame)).toThrow(/is not a version/);
});

test("a count of four billion in a few bytes is refused", () => {
  expect(() => CODECS.replicate.request.take({ packed: Buffer.alloc(12, 0xff) })).toThrow(/malformed/);
});
