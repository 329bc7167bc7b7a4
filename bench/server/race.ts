import { Isolate } from "../isolate.js";
import { profiled } from "../profile.js";
import { type Measure, type Row, type Settings, compare } from "../suite.js";
import { CALLERS, type Load, type Rates, prepare, timeGetsAndSets } from "./client.js";
import { CLIENT, type System, load, scaled } from "./systems.js";

type Targets = Pick<Measure, "must" | "aim">;
type Entrant = Omit<System, typeof Symbol.asyncDispose>;

export function standardLoad(settings: Settings): Load {
  return { keys: scaled(100_000, settings), valueBytes: 100, callers: CALLERS };
}

export function rate(title: string, targets: Targets = {}): Measure {
  return { title, unit: "ops/s", better: "higher", ...targets };
}

export function cpu(title: string): Measure {
  return { title, unit: "µs/op", better: "lower" };
}

export function getAndSet(title: string, targets?: Targets): Record<"get" | "set", Measure> {
  return { get: rate(`${title}, get`, targets), set: rate(`${title}, set`, targets) };
}

/** A process that is connected and warm. */
export async function clientOf({ target }: Entrant, shape: Load): Promise<Isolate> {
  const client = new Isolate();
  await client.call(CLIENT, prepare, target, shape);
  return client;
}

/**
 * Times servers that run throughout, through a client process each. With `freshClients` every turn
 * has a new one: a client's speed depends on its luck with the JIT, which the spread then shows.
 */
export async function takeTurns<Field extends string>(
  settings: Settings,
  entrants: Entrant[],
  shape: Load,
  turn: (client: Isolate, entrant: Entrant) => Promise<Record<NoInfer<Field>, number>>,
  measures: Record<Field, Measure>,
): Promise<Row[]> {
  const clients = new Map<Entrant, Isolate>();
  function run(client: Isolate, entrant: Entrant): Promise<Record<Field, number>> {
    if (entrant !== entrants[0]) return turn(client, entrant);
    const isNode = entrant.target.client !== "redis-backend";
    return profiled({ client: [client.pid], node: isNode ? entrant.pids : [] }, () => turn(client, entrant));
  }
  const contenders = entrants.map((entrant) => ({
    name: entrant.name,
    async measure() {
      if (shape.freshClients) {
        await using client = await clientOf(entrant, shape);
        return await run(client, entrant);
      }
      const client = clients.get(entrant) ?? (await clientOf(entrant, shape));
      clients.set(entrant, client);
      return run(client, entrant);
    },
  }));
  try {
    return await compare(settings, contenders, measures);
  } finally {
    for (const client of clients.values()) await client[Symbol.asyncDispose]();
  }
}

export async function loadAll(settings: Settings, entrants: Entrant[], shape: Load): Promise<void> {
  const running = entrants.slice(0, settings.solo ? 1 : undefined);
  await Promise.all(running.map((entrant) => load(entrant, shape)));
  if (shape.serverWarmUpSeconds === undefined) return;
  for (const entrant of new Map(running.map((each) => [each.pids[0], each])).values()) {
    await using client = await clientOf(entrant, shape);
    await client.call(CLIENT, timeGetsAndSets, [], shape.serverWarmUpSeconds / 2);
  }
}

/** Fills the servers, and times gets and sets. */
export async function race<Field extends keyof Rates>(
  settings: Settings,
  entrants: Entrant[],
  shape: Load,
  measures: Record<Field, Measure>,
): Promise<Row[]> {
  await loadAll(settings, entrants, shape);
  const turn = (client: Isolate, { pids }: Entrant): Promise<Rates> =>
    client.call(CLIENT, timeGetsAndSets, pids, settings.seconds);
  return takeTurns(settings, entrants, shape, turn, measures);
}
