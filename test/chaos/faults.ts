import { setTimeout as sleep } from "node:timers/promises";
import type { Random } from "../sim/world/random.js";
import { type LocalNode, runCommand } from "../support/processes.js";
import type { Rig, StopSignal } from "./rig.js";

export interface Scene {
  rig: Rig;
  random: Random;
  /** The nodes, shuffled. */
  nodes: LocalNode[];
  /** Lets a fault last for a while. */
  linger(): Promise<void>;
}

export interface Fault {
  strike(scene: Scene): Promise<void>;
  /** Only one node is ever failing, so the client must see no error. */
  unnoticed?: boolean;
  /** Most of some key's owners may be lost at once. */
  losesKeys?: boolean;
}

async function restart(rig: Rig, node: LocalNode, signal: StopSignal): Promise<void> {
  await rig.stop(node, signal);
  await rig.respawn(node).ready();
}

function rolling(signal: StopSignal): Fault {
  return {
    unnoticed: true,
    async strike({ rig, nodes }) {
      for (const node of nodes) await restart(rig, node, signal);
    },
  };
}

function cut(sides: (nodes: LocalNode[]) => [LocalNode[], LocalNode[]], options = {}): Fault {
  return {
    async strike(scene) {
      scene.rig.cut(...sides(scene.nodes), options);
      await scene.linger();
      scene.rig.mend();
    },
  };
}

function freeze(count: number): Fault["strike"] {
  return async (scene) => {
    const victims = scene.nodes.slice(0, count);
    for (const node of victims) node.freeze();
    await scene.linger();
    for (const node of victims) node.resume();
  };
}

async function shrink({ rig, nodes: [node] }: Scene): Promise<void> {
  const { code, stderr } = await runCommand(["leave", "--endpoint", node.addresses.grpc]);
  if (code !== 0) throw new Error(`${node.id} did not leave: ${stderr}\n${rig.describe()}`);
  await node.process.exited;
  rig.forget(node);
}

/** Each ends with its damage undone, and five nodes. */
export const FAULTS = {
  crash: {
    unnoticed: true,
    async strike(scene) {
      const [node] = scene.nodes;
      await node.kill();
      await scene.linger();
      await scene.rig.respawn(node).ready();
    },
  },
  drain: { unnoticed: true, strike: ({ rig, nodes }) => restart(rig, nodes[0], "SIGTERM") },
  freeze: { unnoticed: true, strike: freeze(1) },
  "rolling SIGKILL": rolling("SIGKILL"),
  "rolling SIGTERM": rolling("SIGTERM"),
  "grow and shrink": {
    unnoticed: true,
    async strike(scene) {
      await (await scene.rig.grow()).ready();
      await shrink(scene);
    },
  },
  "shrink while growing": {
    async strike(scene) {
      const newcomer = await scene.rig.grow();
      await Promise.all([newcomer.ready(), shrink(scene)]);
    },
  },
  "crash while growing": {
    async strike(scene) {
      const { rig, random, nodes } = scene;
      const newcomer = await rig.grow();
      await newcomer.process.until("listening");
      await sleep(random.between(0, 500));
      await restart(rig, random.pick([newcomer, nodes[1]]), "SIGKILL");
      await rig.rest();
      await shrink(scene);
    },
  },
  "replace all, new one first": {
    unnoticed: true,
    async strike({ rig, nodes }) {
      for (const node of nodes) {
        await (await rig.grow()).ready();
        await rig.retire(node, "SIGTERM");
      }
    },
  },
  "replace all, old one first": {
    unnoticed: true,
    async strike({ rig, nodes }) {
      for (const node of nodes) {
        await rig.retire(node, "SIGTERM");
        await (await rig.grow()).ready();
      }
    },
  },
  "replace after a crash": {
    unnoticed: true,
    async strike(scene) {
      await scene.rig.retire(scene.nodes[0], "SIGKILL");
      await scene.linger();
      await (await scene.rig.grow()).ready();
    },
  },
  "freeze two": { strike: freeze(2) },
  isolate: cut(([one, ...rest]) => [[one], rest]),
  mute: cut(([one, ...rest]) => [[one], rest], { oneWay: true }),
  split: cut(([a, b, ...rest]) => [[a, b], rest]),
  "cut one link": cut(([a, b]) => [[a], [b]]),
  "crash during a partition": {
    async strike(scene) {
      const [cutOff, victim, ...rest] = scene.nodes;
      scene.rig.cut([cutOff], [victim, ...rest]);
      await scene.linger();
      await victim.kill();
      await scene.rig.respawn(victim).process.until("listening");
      scene.rig.mend();
    },
  },
  "isolate past remove-after": {
    async strike({ rig, nodes: [one, ...rest] }) {
      rig.cut([one], rest);
      await rig.untilAlone(rest);
      rig.mend();
    },
  },
  "freeze two past remove-after": {
    losesKeys: true,
    async strike({ rig, nodes: [a, b, ...rest] }) {
      for (const node of [a, b]) node.freeze();
      await rig.untilAlone(rest);
      for (const node of [a, b]) node.resume();
    },
  },
} satisfies Record<string, Fault>;

export type FaultName = keyof typeof FAULTS;
