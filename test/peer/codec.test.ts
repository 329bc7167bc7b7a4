import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { CacheError } from "../../src/model/errors.js";
import { type FrameCodec, METHODS } from "../../src/rpc/peer/protocol.js";
import { V1 } from "../../src/rpc/peer/v1/protocol.js";
import { V2 } from "../../src/rpc/peer/v2/protocol.js";
import { BODIES, messageOf } from "./messages.js";

const RUNS = { seed: 1, numRuns: 60 };
const kinds = Object.entries({ V1, V2 }).flatMap(([name, protocol]) =>
  METHODS.flatMap((method) =>
    (["request", "reply"] as const).map((side) => ({ name, protocol, method, side })),
  ),
);

describe.each(kinds)("a $method $side of $name", ({ protocol, method, side }) => {
  const codec: FrameCodec<unknown> = protocol[method][side];
  const message = messageOf<unknown>(BODIES[method][side]);

  test("arrives as it was sent, also in a frame with others", () => {
    const survives = fc.property(fc.array(message, { minLength: 1, maxLength: 3 }), (sent) => {
      const frame = Buffer.concat(sent.map((one) => codec.encode(one)));
      expect(codec.decode(frame)).toEqual(sent);
    });
    fc.assert(survives, RUNS);
  });

  test("that is damaged is either read or called malformed", () => {
    let refused = 0;
    for (const sent of fc.sample(message, { seed: 1, numRuns: 4 })) {
      const frame = codec.encode(sent);
      for (let at = frame.length - 1; at >= 0; at -= 1 + (frame.length >> 7)) {
        for (const damaged of [frame.subarray(0, at), frame.with(at, 0xff), frame.with(at, frame[at] ^ 9)]) {
          try {
            codec.decode(Buffer.from(damaged));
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
