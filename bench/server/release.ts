import { type BuiltRelease, buildRelease } from "../release.js";
import type { Row, Settings, Suite } from "../suite.js";
import { CALLERS } from "./client.js";
import { cpu, getAndSet, race, standardLoad } from "./race.js";
import { hyperCache } from "./systems.js";

/** The share of the release's throughput that must be kept. */
const CROWDS = [
  { callers: CALLERS, name: `${CALLERS} callers`, must: 0.9 },
  { callers: 1, name: "one caller", must: 0.75 },
];

async function raceRelease(settings: Settings, built: BuiltRelease, nodes: 1 | 3): Promise<Row[]> {
  await using present = await hyperCache(nodes);
  await using released = await hyperCache(nodes, {}, { command: built.command });
  const { endpoints } = released.cluster;
  const target = { client: "hypercache", endpoints, clientUrl: built.clientUrl } as const;
  const entrants = [present, { ...released, name: "the release", target }];
  const rows: Row[] = [];
  for (const { callers, name, must } of CROWDS) {
    const title = `${nodes === 1 ? "One node" : "Three nodes"}, ${name}`;
    const shape = { ...standardLoad(settings), callers, serverWarmUpSeconds: 2 * nodes * settings.scale };
    const measures = {
      ...getAndSet(title, { must }),
      getServerUs: cpu(`${title}, servers' CPU, get`),
      setServerUs: cpu(`${title}, servers' CPU, set`),
      getClientUs: cpu(`${title}, client's CPU, get`),
      setClientUs: cpu(`${title}, client's CPU, set`),
    };
    rows.push(...(await race({ ...settings, seconds: 2 * settings.seconds }, entrants, shape, measures)));
  }
  return rows;
}

export const release: Suite = {
  name: "release",
  description: "against the released commit, each with its own client; turns of twice the length",
  async run(settings) {
    const built = await buildRelease();
    return [...(await raceRelease(settings, built, 1)), ...(await raceRelease(settings, built, 3))];
  },
};
