import { expect, test } from "vitest";
import { checkHistory } from "./all.js";
import { type Call, type History, newHistory } from "./history.js";
import { checkNoOutage } from "./no-outage.js";
import { checkSettles } from "./settles.js";

type Step = Partial<Call> & Pick<Call, "kind">;

/** The calls follow one another, unless they give their own times. */
function historyOf(steps: Step[], more: Partial<History> = {}): History {
  const calls = steps.map((step, i): Call => {
    return { key: "k", node: "a", startMs: 10 * i, endMs: 10 * i + 5, outcome: "ok", ...step };
  });
  return { ...newHistory(), calls, ...more };
}

const set = (value: string, more?: Partial<Call>): Step => ({ kind: "set", value, applied: true, ...more });
const get = (found?: string, more?: Partial<Call>): Step => ({ kind: "get", found, ...more });
const add = (counter: number): Step => ({ kind: "increment", delta: 1, applied: true, counter });
const grant = (lease: number) => get(undefined, { leaseMs: 1_000, lease });
const failed = { outcome: "unknown", applied: undefined } as const;
const base = [set("1", { version: 1 }), get("1", { version: 1 })];
const always = { node: "a", key: "k", cause: "eviction", fromMs: -1, toMs: Infinity } as const;
const watching = (...events: [number, string, number?][]) => ({
  watches: [
    {
      ...{ node: "a", prefix: "" },
      events: events.map(([atMs, type, version = 0]) => ({ atMs, type, version, key: version ? "k" : "" })),
    },
  ],
});

test.each<[string, Step[], Partial<History>?]>([
  ["the value had been replaced", [set("1"), set("2"), get("1")]],
  ["the value had been replaced", [set("1"), { kind: "clear", key: "" }, get("1")]],
  ["the value had been replaced", [set("1"), set("2", failed), get("2"), get("1")]],
  ["the value had expired", [set("1", { ttlMs: 2 }), get("1")]],
  ["nobody had written the value", [get("1")]],
  ["nothing had removed the key", [{ kind: "delete" }, set("1"), get()]],
  ["a write that was not applied was read", [set("1", { outcome: "not-applied" }), get("1")]],
  ["a node that was cut off from all others gave an answer", [get()], { isolations: [always] }],
  ["the answer came late, or never", [get(undefined, { ...failed, caller: "a", endMs: Infinity })]],
  ["no fault explains the error", [get(undefined, { ...failed, errorCode: "INTERNAL" })]],
  ["two writes won on one version", [...base, set("2", { ifVersion: 1 }), set("3", { ifVersion: 1 })]],
  ["another write had come between", [...base, set("2"), set("3", { ifVersion: 1 })]],
  [
    "another write had come between",
    [...base, set("2", { version: 2, endMs: 50 }), set("3", { ifVersion: 1, version: 3 })],
  ],
  ["the version was current", [...base, set("2", { ifVersion: 1, applied: false })]],
  [
    "replaced its winner",
    [...base, set("2", { ifVersion: 1, ...failed }), set("3", { ifVersion: 1 }), get("2")],
  ],
  ["two writes found one absence", [set("1", { ifAbsent: true, endMs: 20 }), set("2", { ifAbsent: true })]],
  ["an increment was lost", [add(1), add(2), add(2)]],
  ["only 2 can have been added", [add(1), add(3)]],
  ["a void lease was filled", [grant(1), { kind: "delete" }, set("1", { lease: 1 })]],
  ["a second lease was granted", [grant(1), grant(2)]],
  [
    "vouched for an unreported write",
    [set("1", { version: 1 })],
    watching([-1, "reset"], [900, "heartbeat"]),
  ],
  ["came after a later write", [], watching([0, "reset"], [1, "set", 2], [2, "expire", 1])],
  ["it did not open with a reset", [], watching([0, "heartbeat"])],
])("caught: %s", (message, steps, more) => {
  const messages = checkHistory(historyOf(steps, more)).map((violation) => violation.message);
  expect(messages).toContainEqual(expect.stringContaining(message));
});

test.each<[string, Step[], Partial<History>?]>([
  ["a write that failed turns up late", [set("1", failed), set("2"), get("1")]],
  ["a read during a write finds either value", [set("1"), set("2", { endMs: 50 }), get("1"), get("2")]],
  [
    "a touch lengthens a life",
    [set("1", { ttlMs: 12 }), { kind: "touch", ttlMs: 99, applied: true }, get("1")],
  ],
  [
    "a cluster that forms anew has lower versions",
    [...base, set("2", { ifVersion: 1, version: 3 }), set("3", { version: 2 })],
  ],
  ["an evicted key is missed", [set("1"), get()], { losses: [always] }],
  ["a reset stands for lost events", [set("1")], watching([-1, "reset"], [8, "reset"], [900, "heartbeat"])],
])("allowed: %s", (_, steps, more) => {
  expect(checkHistory(historyOf(steps, more))).toEqual([]);
});

test("caught: a client's call fails", () => {
  expect(checkNoOutage(historyOf([set("1", { ...failed, caller: "client" })]), ["client"])).toHaveLength(1);
});

test("caught: counters that move, and owners or answers that differ", () => {
  const differing = { k: { a: "1", b: undefined } };
  const earlier = { counters: { a: { pulled: 1 } }, copies: {} };
  expect(
    checkSettles(earlier, { counters: { a: { pulled: 2 } }, copies: differing }, differing),
  ).toHaveLength(3);
  expect(checkSettles(earlier, earlier, { k: { a: "1", b: "1" } })).toEqual([]);
});
