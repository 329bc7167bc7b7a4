import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { packagePath } from "../../src/model/installation.js";
import { compare, type Contender, type Suite } from "../suite.js";
import { getAndSet, loadAll, standardLoad } from "./race.js";
import { hyperCache, redis } from "./systems.js";

type Field = "get" | "set" | "getUs" | "setUs";

export const python: Suite = {
  name: "python",
  description: "256 asyncio tasks on one node, against redis-py with hiredis on Redis, and the unary stub",
  async run(settings) {
    await using ours = await hyperCache(1);
    await using theirs = await redis();
    const shape = { ...standardLoad(settings), serverWarmUpSeconds: 4 * settings.scale };
    await loadAll(settings, [ours, theirs], shape);
    const { callers, keys, valueBytes } = shape;
    const load = [callers, Math.max(keys, callers), valueBytes, settings.seconds].map(String);
    const contender = (name: string, client: string, address: string): Contender<Field> => ({
      name,
      async measure() {
        const args = [packagePath("bench/server/python_load.py"), client, address, ...load];
        const options = { env: { PYTHONPATH: packagePath("clients/python/src") }, timeout: 600_000 };
        const { stdout } = await promisify(execFile)("/usr/bin/python3", args, options);
        return JSON.parse(stdout) as Record<Field, number>;
      },
    });
    const [node] = ours.cluster.endpoints;
    const contenders = [
      contender("HyperCache", "client", node),
      contender("redis-py", "redis", theirs.url),
      contender("Unary stub", "unary", node),
    ];
    const rows = await compare(settings, contenders, {
      ...getAndSet("Python", { must: 1 }),
      getUs: { title: "Client CPU, get", unit: "µs/op", better: "lower" },
      setUs: { title: "Client CPU, set", unit: "µs/op", better: "lower" },
    });
    if (settings.solo) return rows;
    return rows.flatMap(({ figures: [client, redisPy, stub], ...row }) => [
      { ...row, figures: [client, redisPy] },
      { ...row, must: row.must === undefined ? undefined : 5, figures: [client, stub] },
    ]);
  },
};
