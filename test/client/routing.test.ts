import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { Dispatcher } from "../../clients/typescript/src/remote/routing/dispatcher.js";
import type { Attempt, StreamListener } from "../../clients/typescript/src/remote/routing/stream.js";
import type { Environment } from "../../src/model/environment.js";
import { CacheError, type ErrorCode, type Outcome } from "../../src/model/errors.js";
import { KIB } from "../../src/model/limits.js";
import {
  failedResult,
  newOperation,
  newResult,
  type Operation,
  type OperationKind,
  type Result,
} from "../../src/model/operation.js";
import type { Topology, TopologyMember } from "../../src/model/topology.js";
import { PARTITION_COUNT } from "../../src/ring/partition.js";

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

const env: Environment = {
  now: () => Date.now(),
  wallClock: () => Date.now(),
  random: () => 0.5,
  after(delayMs, action) {
    const timer = setTimeout(action, delayMs);
    return () => clearTimeout(timer);
  },
  soon: (action) => void setImmediate(action),
};
const pass = (ms: number) => void vi.advanceTimersByTime(ms);
const NODES_AHEAD_MS = 1e6;
const IDS = ["a", "b", "c"];

/** A node that answers a millisecond later, in whatever way a test says. Its address is its id. */
class Puppet {
  readonly batches: Attempt[][] = [];
  readonly streams = new Set<StreamListener>();
  state: "up" | "frozen" | "down" = "up";
  /** For the next operations, in turn. */
  failures: [ErrorCode, Outcome][] = [];

  constructor(public id: string) {}

  get received() {
    return this.batches.flat().map(({ op }) => `${op.kind} ${op.key}`);
  }

  dial(listener: StreamListener) {
    this.streams.add(listener);
    const send = (batch: readonly Attempt[]) => {
      const copy = batch.map(({ op, id, deadlineMs, notBeforeMs }) => ({ op, id, deadlineMs, notBeforeMs }));
      if (copy.length > 0) this.batches.push(copy);
      setTimeout(() => this.streams.has(listener) && this.answer(listener, copy), 1);
    };
    return { send, close: () => void this.streams.delete(listener) };
  }

  crash() {
    this.state = "down";
    const error = new CacheError("UNAVAILABLE", `${this.id} is down`, { outcome: "unknown" });
    for (const listener of [...this.streams]) listener.onEnd(error);
  }

  private answer(listener: StreamListener, batch: Attempt[]) {
    if (this.state === "down") this.crash();
    if (this.state !== "up") return;
    const results = batch.map(() => {
      const [code, outcome] = this.failures.shift() ?? [];
      return code ? failedResult(this.id, new CacheError(code, "scripted", { outcome })) : newResult(this.id);
    });
    const ids = batch.map(({ id }) => id);
    listener.onReply({ node: this.id, timeMs: Date.now() + NODES_AHEAD_MS, ids, results });
  }
}

/** Key "0" is owned by a, b and c in that order; key "1" by b, c and a; and so on. */
function topologyOf(changes: Record<string, Partial<TopologyMember>> = {}): Topology {
  const common = { peerAddress: "", zone: "", state: "alive", phase: "ready", incarnation: 1 } as const;
  return {
    ...{ cluster: "test", node: "a", generation: "g", epoch: 1, replication: 3, virtualNodes: 1 },
    members: IDS.map((id) => ({ ...common, id, address: id, ...changes[id] })),
    partitions: Array.from({ length: PARTITION_COUNT }, (_, first) => [0, 1, 2].map((n) => (first + n) % 3)),
  };
}

function start({ endpoints = ["a"], topology = topologyOf(), maxPendingBytes = 2 ** 30 } = {}) {
  const [a, b, c] = IDS.map((id) => new Puppet(id));
  const nowhere = Object.assign(new Puppet("nowhere"), { state: "down" });
  const dispatcher = new Dispatcher({
    env,
    dial: (address, listener) => ([a, b, c][IDS.indexOf(address)] ?? nowhere).dial(listener),
    hasher: (key) => Number(key) << 20,
    endpoints,
    maxPendingBytes,
  });
  dispatcher.setTopology(topology);
  pass(10);
  /** The object fills in when the call ends. */
  const run = (kind: OperationKind, key: number, fields: Partial<Operation> = {}) => {
    const ending: Partial<Result> & { atMs?: number } = {};
    const op = { ...newOperation(kind, String(key)), ...fields };
    dispatcher.execute(op, (_, result) => Object.assign(ending, result, { atMs: Date.now() }));
    return ending;
  };
  return { a, b, c, dispatcher, run };
}

const by = (node: string) => ({ node, error: undefined });
const failed = (code: ErrorCode, outcome: Outcome) => ({ error: { code, outcome } });

describe("routing", () => {
  test("each key goes to its first owner that is serving, as the topology changes", () => {
    const { dispatcher, run } = start();
    const before = [0, 1, 2].map((key) => run("get", key));
    pass(5);
    dispatcher.setTopology(topologyOf({ a: { phase: "draining" }, c: { state: "suspect" } }));
    const after = [0, 1, 2].map((key) => run("get", key));
    pass(5);
    expect([...before, ...after]).toMatchObject([..."abcbbc"].map(by));
  });

  test("owners that cannot be reached are served through the endpoints", () => {
    const hidden = Object.fromEntries(IDS.map((id) => [id, { address: `private-${id}` }]));
    const { run } = start({ endpoints: ["b"], topology: topologyOf(hidden) });
    const calls = [0, 1, 2].map((key) => run("set", key));
    pass(5);
    expect(calls).toMatchObject([..."bbb"].map(by));
  });

  test("a stranger at an owner's address is sent nothing", () => {
    const { c, run } = start();
    c.crash();
    Object.assign(c, { id: "stranger", state: "up" });
    pass(2_000);
    const call = run("set", 2);
    pass(5);
    expect([call, c.streams.size, c.received]).toMatchObject([by("a"), 1, []]);
  });
});

describe("packing", () => {
  test("the calls of one turn share messages, cut by count and by bytes", () => {
    const { a, b, run } = start();
    for (let count = 0; count < 300; count++) run("get", 0);
    for (let count = 0; count < 5; count++) run("set", 1, { value: Buffer.alloc(200 * KIB) });
    pass(5);
    expect(a.batches.map(({ length }) => length)).toEqual([128, 128, 44]);
    expect(b.batches.map(({ length }) => length)).toEqual([2, 2, 1]);
  });

  test("a caller that works one call at a time does not wait for the end of the turn", () => {
    const { a, run } = start();
    run("get", 0);
    pass(5);
    run("get", 0);
    expect(a.batches.length).toBe(2);
  });

  test("a part batch for a busy node waits for company, but only for a moment", () => {
    const { a, run } = start();
    a.state = "frozen";
    for (const calls of [20, 1, 1]) {
      for (let count = 0; count < calls; count++) run("get", 0);
      pass(0);
    }
    pass(2);
    expect(a.batches.map(({ length }) => length)).toEqual([20, 2]);
  });

  test("a flood waits in the client, up to its limit in bytes", () => {
    const { a, run } = start({ maxPendingBytes: 2_000_000 });
    const calls = Array.from({ length: 10_000 }, () => run("get", 0));
    expect(a.received.length).toBe(4_096);
    expect(calls.at(-1)).toMatchObject(failed("OVERLOADED", "not-applied"));
    pass(20);
    expect(calls.filter(({ node }) => node === "a").length).toBe(a.received.length);
    expect(a.received.length).toBeGreaterThan(7_000);
  });
});

describe("failover", () => {
  test("after a crash a read moves at once, and a write only when its first attempt can no longer land", () => {
    const { a, b, run } = start();
    const [read, write] = [run("get", 0), run("set", 3)];
    pass(0);
    a.crash();
    pass(1_000);
    expect([read, write]).toMatchObject([by("b"), by("b")]);
    const { deadlineMs } = a.batches[0][1];
    expect(read.atMs).toBeLessThan(30);
    expect(write.atMs! + NODES_AHEAD_MS).toBeGreaterThan(deadlineMs);
    expect(b.batches[1]).toMatchObject([{ notBeforeMs: deadlineMs }]);
  });

  test.each([
    ["increment", { delta: 1 }],
    ["set", { ifVersion: 7 }],
    ["getOrSet", {}],
  ] as const)("%s %j is never repeated once it may have been taken", (kind, fields) => {
    const { a, b, c, run } = start();
    const call = run(kind, 0, fields);
    pass(0);
    a.crash();
    pass(6_000);
    expect(call).toMatchObject(failed("UNAVAILABLE", "unknown"));
    expect([...b.received, ...c.received]).toEqual([]);
  });

  test("what a node turns away goes to the next, unless the request is at fault", () => {
    const { a, run } = start();
    a.failures = [
      ["UNAVAILABLE", "not-applied"],
      ["NOT_A_NUMBER", "not-applied"],
    ];
    const calls = [run("increment", 0), run("increment", 3)];
    pass(50);
    expect(calls).toMatchObject([by("b"), failed("NOT_A_NUMBER", "not-applied")]);
  });

  test("a frozen node is left within a second, and used again when it wakes", () => {
    const { a, run } = start();
    a.state = "frozen";
    const during = run("set", 0);
    pass(1_000);
    expect(during).toMatchObject(by("b"));
    a.state = "up";
    pass(5_000);
    const after = run("set", 0);
    pass(5);
    expect(after).toMatchObject(by("a"));
  });

  test("calls on one key keep their order through a failover", () => {
    const { a, b, run } = start();
    run("set", 0);
    run("get", 0);
    pass(0);
    a.crash();
    run("delete", 0);
    pass(1_000);
    expect(b.received).toEqual(["set 0", "get 0", "delete 0"]);
  });

  test("a write that overtook a refused one is repeated behind it", () => {
    const { a, run } = start();
    a.failures = [["OVERLOADED", "not-applied"]];
    const calls = [run("set", 0), run("delete", 0)];
    pass(100);
    expect(calls).toMatchObject([by("a"), by("a")]);
    expect(a.received).toEqual(["set 0", "delete 0", "set 0", "delete 0"]);
  });
});

describe("an outage", () => {
  const DEAD = { state: "dead" } as const;
  const FAULTS = {
    refusal: ({ a, b, c }) => [a, b, c].forEach((node) => node.crash()),
    silence: ({ a, b, c, run }) =>
      [a, b, c].forEach((node, key) => ((node.state = "frozen"), run("get", key))),
    "lost quorum": ({ a, b, c, dispatcher }) => {
      [b, c].forEach((node) => node.crash());
      dispatcher.setTopology(topologyOf({ b: DEAD, c: DEAD }));
      a.failures = Array.from({ length: 1_000 }, () => ["UNAVAILABLE", "not-applied"]);
    },
  } satisfies Record<string, (rig: ReturnType<typeof start>) => void>;

  test.each(Object.entries(FAULTS))(
    "by %s is waited out for one timeout, counted from its start",
    (_, fail) => {
      const rig = start();
      fail(rig);
      pass(3_000);
      const [during, patient] = [rig.run("get", 0), rig.run("get", 1, { deadlineMs: Date.now() + 60_000 })];
      pass(1_900);
      expect(during).toEqual({});
      pass(1_100);
      expect([during, rig.dispatcher.outages.isTotal]).toMatchObject([
        failed("UNAVAILABLE", "not-applied"),
        true,
      ]);
      for (let round = 0; round < 20; round++) {
        const calls = [rig.run("get", 0), rig.run("set", 3), rig.run("increment", 2)];
        pass(60);
        expect(calls).toMatchObject(calls.map(() => failed("UNAVAILABLE", "not-applied")));
      }

      expect(patient).toEqual({});
      for (const node of [rig.a, rig.b, rig.c]) Object.assign(node, { state: "up", failures: [] });
      pass(5_000);
      expect(patient).toMatchObject({ error: undefined });
    },
  );

  test("cuts a call short that a node would hold, but only once its like has been refused", () => {
    const rig = start();
    FAULTS["lost quorum"](rig);
    rig.a.failures.length = 1;
    pass(6_000);
    rig.run("set", 0);
    pass(5);
    rig.a.state = "frozen";
    const calls = [rig.run("set", 1), rig.run("get", 2), rig.run("set", 3, { consistency: "one" })];
    pass(100);
    expect(calls[0]).toMatchObject(failed("UNAVAILABLE", "unknown"));
    expect(calls.slice(1)).toEqual([{}, {}]);
  });

  test("goes on while restarted nodes are joining, and once it has ended one crash is ridden out again", () => {
    const rig = start();
    const { a, b, c, dispatcher, run } = rig;
    FAULTS.refusal(rig);
    pass(6_000);
    for (const node of [a, b, c]) node.state = "up";
    pass(2_000);
    dispatcher.setTopology(topologyOf(Object.fromEntries(IDS.map((id) => [id, { phase: "joining" }]))));
    a.failures = [["UNAVAILABLE", "not-applied"]];
    const joining = run("get", 0);
    pass(5);
    expect([joining, dispatcher.outages.isTotal]).toMatchObject([failed("UNAVAILABLE", "not-applied"), true]);

    c.crash();
    dispatcher.setTopology(topologyOf({ c: DEAD }));
    pass(60_000);
    a.failures = [
      ["UNAVAILABLE", "not-applied"],
      ["UNAVAILABLE", "not-applied"],
    ];
    const calls = [run("set", 0), run("set", 3, { consistency: "all" })];
    pass(50);
    expect([...calls, dispatcher.outages.isTotal]).toMatchObject([
      by("b"),
      failed("UNAVAILABLE", "not-applied"),
      false,
    ]);
  });

  test("that has just ended is noticed by the next call, without waiting for the next dial", () => {
    const rig = start();
    FAULTS.refusal(rig);
    pass(20_000);
    rig.a.state = "up";
    const call = rig.run("get", 0);
    pass(50);
    expect(call).toMatchObject(by("a"));
  });
});

describe("every call ends", () => {
  test("by its deadline when no node answers, saying whether it may have been applied", () => {
    const { a, b, c, run } = start();
    for (const node of [a, b, c]) node.state = "frozen";
    const calls = [run("get", 0), run("set", 1), run("get", 2, { deadlineMs: Date.now() + 200 })];
    pass(300);
    expect(calls).toEqual([{}, {}, expect.anything()]);
    pass(4_800);
    expect(calls).not.toContainEqual({});
    calls.push(run("set", 0));
    pass(5_100);
    expect(calls).toMatchObject([
      { error: { outcome: "not-applied" } },
      { error: { outcome: "unknown" } },
      failed("DEADLINE_EXCEEDED", "not-applied"),
      failed("UNAVAILABLE", "not-applied"),
    ]);
  });

  test("when the client closes, which leaves no timer or stream", () => {
    const { a, dispatcher, run } = start();
    const sent = run("set", 0);
    pass(0);
    const queued = run("set", 3);
    dispatcher.close();
    pass(1);
    expect([sent, queued, run("get", 0)]).toMatchObject([
      failed("CLOSED", "unknown"),
      failed("CLOSED", "not-applied"),
      failed("CLOSED", "not-applied"),
    ]);
    expect([vi.getTimerCount(), a.streams.size]).toEqual([0, 0]);
  });
});
