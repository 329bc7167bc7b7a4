/** What a client process does. Every reply is checked, and every task leaves generation 0 behind. */
import { type Action, closedLoop, openLoop, percentiles } from "../load.js";
import { DataSet, type DataShape } from "./data-set.js";
import { type Driver, type Target, openDriver } from "./drivers.js";
import { cpuMs } from "./usage.js";

export const CALLERS = 256;
/** For filling a server, which is not timed. */
export const LOADERS = 1_024;
const READ_BACK_KEYS = 10_000;
const WARM_UP_SECONDS = [0.3, 0.2];

export interface Load extends DataShape {
  callers: number;
  connections?: number;
  freshClients?: boolean;
  /** Untimed load for each set of servers before the first turn, in which their JIT settles. */
  serverWarmUpSeconds?: number;
}

class Session implements AsyncDisposable {
  private constructor(
    private readonly drivers: Driver[],
    private readonly data: DataSet,
  ) {}

  static async open(target: Target, load: DataShape & { connections?: number }): Promise<Session> {
    const data = new DataSet(load);
    const drivers = Array.from({ length: load.connections ?? 1 }, () => openDriver(target, data));
    return new Session(await Promise.all(drivers), data);
  }

  gets(generation = 0, first = 0): Action {
    const { data, drivers } = this;
    return {
      start: (turn) => drivers[turn % drivers.length].get(data.key(data.indexAt(first + turn))),
      check: (turn, reply) => {
        const index = data.indexAt(first + turn);
        if (!drivers[0].holds(reply, data.value(index, generation))) {
          throw new Error(`${data.key(index)} was missing or had the wrong value`);
        }
      },
    };
  }

  sets(generation = 0, first = 0): Action {
    const { data, drivers } = this;
    return {
      start: (turn) => {
        const index = data.indexAt(first + turn);
        return drivers[turn % drivers.length].set(data.key(index), data.value(index, generation));
      },
      check: (turn, stored) => {
        if (!stored) throw new Error(`${data.key(data.indexAt(first + turn))} was not stored`);
      },
    };
  }

  /** Nine gets to one set. */
  mixed(): Action {
    const [gets, sets] = [this.gets(), this.sets()];
    const pick = (turn: number): Action => (turn % 10 === 9 ? sets : gets);
    return { start: (turn) => pick(turn).start(turn), check: (turn, reply) => pick(turn).check(turn, reply) };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.drivers.map((driver) => driver.close()));
  }
}

export async function fill(target: Target, shape: DataShape): Promise<void> {
  await using loader = await Session.open(target, shape);
  await closedLoop(loader.sets(), LOADERS, { count: shape.keys });
  await closedLoop(loader.gets(), CALLERS, { count: Math.min(shape.keys, READ_BACK_KEYS) });
}

let session: Session;
let load: Load;
/** Each timed turn goes on to other keys, so that a large data set is not measured by a warm part of it. */
let nextTurn = 0;

/** Opens the connection that this process's later tasks use, and warms it up. */
export async function prepare(target: Target, given: Load): Promise<void> {
  load = given;
  session = await Session.open(target, load);
  for (const seconds of WARM_UP_SECONDS) {
    await closedLoop(target.client === "unary" ? session.gets() : session.sets(), load.callers, { seconds });
    await closedLoop(session.gets(), load.callers, { seconds });
  }
}

export type Rates = Record<`${"get" | "set"}${"" | "ServerUs" | "ClientUs"}`, number>;

/** Operations a second, and microseconds of CPU for each. */
export async function timeGetsAndSets(serverPids: number[], seconds: number): Promise<Rates> {
  async function time(action: Action): Promise<[number, number, number, number]> {
    const [server, client] = [cpuMs(serverPids), cpuMs([process.pid])];
    const { operations, perSecond } = await closedLoop(action, load.callers, { seconds });
    const usEach = (ms: number): number => (ms * 1000) / operations;
    return [perSecond, usEach(cpuMs(serverPids) - server), usEach(cpuMs([process.pid]) - client), operations];
  }

  const [get, getServerUs, getClientUs, read] = await time(session.gets(0, nextTurn));
  const first = nextTurn + read;
  const [set, setServerUs, setClientUs, written] = await time(session.sets(1, first));
  nextTurn = first + written;
  const count = Math.min(written, load.keys);
  await closedLoop(session.gets(1, first), CALLERS, { count: Math.min(count, READ_BACK_KEYS) });
  await closedLoop(session.sets(0, first), CALLERS, { count });
  return { get, getServerUs, getClientUs, set, setServerUs, setClientUs };
}

export async function timeGets(seconds: number): Promise<{ get: number }> {
  return { get: (await closedLoop(session.gets(), load.callers, { seconds })).perSecond };
}

export async function timeMixed(seconds: number): Promise<number> {
  return (await closedLoop(session.mixed(), load.callers, { seconds })).perSecond;
}

/** Finds the peak of the mixed load, and then offers half of it at a fixed rate. */
export async function timeAtHalfOfPeak(
  seconds: number,
): Promise<Record<"rate" | "p50" | "p99" | "p999", number>> {
  const rate = (await timeMixed(seconds)) / 2;
  return { rate, ...percentiles(await openLoop(session.mixed(), rate, 2 * seconds)) };
}
