import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../clients/typescript/src/index.js";
import type { LocalNode } from "../../src/node/local/local-node.js";
import { type Settings, type Suite, compare, figureOf } from "../suite.js";
import { waitUntil } from "../wait.js";
import { timeMixed } from "./client.js";
import type { DataShape } from "./data-set.js";
import { CLIENT, type System, entriesOn, hyperCache, load, redis, scaled } from "./systems.js";
import { clientOf, rate, standardLoad } from "./race.js";
import { cpuMs, writtenBytes } from "./usage.js";

const READY_TIMEOUT_MS = 300_000;
const MISSED_KEYS = 100;

function million(settings: Settings): DataShape {
  return { keys: scaled(1_000_000, settings), valueBytes: 100 };
}

async function untilAllHold(nodes: LocalNode[], entries: number): Promise<void> {
  const holdAll = async (): Promise<boolean> =>
    (await Promise.all(nodes.map(entriesOn))).every((n) => n === entries);
  await waitUntil(`each node to hold ${entries} entries`, holdAll, {
    timeoutMs: READY_TIMEOUT_MS,
    everyMs: 250,
  });
}

export const startUp: Suite = {
  name: "start-up",
  description: "from starting the processes until they are ready",
  async run(settings) {
    async function time(start: () => Promise<System>): Promise<{ ms: number }> {
      const startedAt = performance.now();
      const system = await start();
      const ms = performance.now() - startedAt;
      await system[Symbol.asyncDispose]();
      return { ms };
    }
    const timeBoth = (title: string, nodes: number): ReturnType<typeof compare> =>
      compare(
        settings,
        [
          { name: "HyperCache", measure: () => time(() => hyperCache(nodes)) },
          { name: "Redis", measure: () => time(() => redis(nodes - 1)) },
        ],
        { ms: { title, unit: "ms", better: "lower" } },
      );
    return [...(await timeBoth("One node", 1)), ...(await timeBoth("Three nodes", 3))];
  },
};

export const restart: Suite = {
  name: "restart",
  description: "one node of three is killed, and copies a million entries back",
  async run(settings) {
    const shape = million(settings);
    await using system = await hyperCache(3);
    const { nodes } = system.cluster;
    await load(system, shape);
    await untilAllHold(nodes, shape.keys);
    let round = 0;
    async function measure(): Promise<{ seconds: number }> {
      const node = nodes[round++ % nodes.length];
      await node.kill();
      const startedAt = performance.now();
      await node.spawn().ready(READY_TIMEOUT_MS);
      const seconds = (performance.now() - startedAt) / 1000;
      const held = await entriesOn(node);
      if (held !== shape.keys) throw new Error(`${node.id} was ready with ${held} of ${shape.keys} entries`);
      return { seconds };
    }
    return await compare(settings, [{ name: "HyperCache", measure }], {
      seconds: { title: "Restart with a million entries, until ready", unit: "s", better: "lower", must: 20 },
    });
  },
};

async function isDown(node: LocalNode, observer: LocalNode): Promise<boolean> {
  const response = await fetch(`http://${observer.addresses.management}/cluster/members`);
  const { members } = (await response.json()) as { members: { id: string; state: string }[] };
  return members.some(({ id, state }) => id === node.id && state === "dead");
}

export const repair: Suite = {
  name: "repair",
  description:
    "with hints off and repair every 2 s, a frozen node misses 100 keys among a million, and wakes",
  async run(settings) {
    const shape = million(settings);
    await using system = await hyperCache(3, { "hint-ttl": "0", "repair-interval": "2s" });
    const { nodes } = system.cluster;
    const [sleeper, ...others] = nodes;
    let entries = shape.keys;
    await load(system, shape);
    await untilAllHold(nodes, entries);

    async function measure(): Promise<{ kilobytes: number; seconds: number }> {
      // Writes sent before the verdict could wait in a socket and arrive without any repair.
      sleeper.freeze();
      for (const other of others) await waitUntil("the frozen node to be down", () => isDown(sleeper, other));
      await using cache = await connect({ endpoints: others.map((node) => node.addresses.grpc) });
      const value = Buffer.alloc(shape.valueBytes);
      await cache.setMany(Array.from({ length: MISSED_KEYS }, () => [`missed:${entries++}`, value] as const));
      await cache.close();

      const [before, startedAt] = [writtenBytes(system.pids), performance.now()];
      sleeper.resume();
      await untilAllHold([sleeper], entries);
      return {
        kilobytes: (writtenBytes(system.pids) - before) / 1000,
        seconds: (performance.now() - startedAt) / 1000,
      };
    }
    return await compare(settings, [{ name: "HyperCache", measure }], {
      kilobytes: { title: "Sent by all nodes to repair 100 keys", unit: "kB", better: "lower", must: 1000 },
      seconds: { title: "Until it holds them", unit: "s", better: "lower" },
    });
  },
};

export const idle: Suite = {
  name: "idle",
  description: "three nodes that hold a million entries, and get no requests",
  async run(settings) {
    const shape = million(settings);
    const windowMs = 8_000 * settings.seconds;
    await using system = await hyperCache(3);
    await load(system, shape);
    await untilAllHold(system.cluster.nodes, shape.keys);
    await sleep(windowMs);
    async function measure(): Promise<{ percent: number }> {
      const before = system.pids.map((pid) => cpuMs([pid]));
      await sleep(windowMs);
      const usedMs = system.pids.map((pid, index) => cpuMs([pid]) - before[index]);
      return { percent: (100 * Math.max(...usedMs)) / windowMs };
    }
    return await compare(settings, [{ name: "HyperCache", measure }], {
      percent: { title: "Idle CPU of the busiest node", unit: "% of a core", better: "lower", must: 2 },
    });
  },
};

export const rebalance: Suite = {
  name: "rebalance",
  description: "nine gets to one set on 100,000 entries, while a fourth node joins three",
  async run(settings) {
    const shape = standardLoad(settings);
    const [before, during, joinSeconds]: number[][] = [[], [], []];
    for (let round = 0; round < settings.rounds; round++) {
      await using system = await hyperCache(3);
      await load(system, shape);
      await using client = await clientOf(system, shape);
      const time = (seconds: number): Promise<number> => client.call(CLIENT, timeMixed, seconds);
      before.push(await time(settings.seconds));

      const newcomer = await system.cluster.add();
      await newcomer.process.until("listening");
      const startedAt = performance.now();
      let joining = true;
      const joined = newcomer.ready(READY_TIMEOUT_MS).finally(() => (joining = false));
      const slices: number[] = [];
      const keepLoading = async (): Promise<void> => {
        do slices.push(await time(0.25));
        while (joining);
      };
      await Promise.all([joined, keepLoading()]);
      during.push(slices.reduce((a, b) => a + b) / slices.length);
      joinSeconds.push((performance.now() - startedAt) / 1000);
    }
    return [
      {
        ...rate("Rebalancing"),
        figures: [figureOf("during the join", during), figureOf("before it", before)],
      },
      {
        title: "Length of the join",
        unit: "s",
        better: "lower",
        figures: [figureOf("HyperCache", joinSeconds)],
      },
    ];
  },
};
