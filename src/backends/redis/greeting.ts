/** What a new connection finds out about its server, and the servers that the backend cannot use. */
import { CacheError } from "../../model/errors.js";
import { replicaError } from "./errors.js";
import type { RedisSettings } from "./options.js";

type Ask = <T>(command: string[]) => Promise<T>;

/** Tells the server's mode and role. Unlike INFO and ROLE, it is open to every user. */
export const HELLO = ["HELLO", "3"];

export interface Hello {
  mode?: Buffer;
  role?: Buffer;
}

export interface Greeting {
  /** Names the server process; empty when the user may not run INFO. */
  runId: string;
  /** Where the script announces this server's changes. */
  channel: string;
}

export function isReplica({ role }: Hello): boolean {
  return ["replica", "slave"].includes(String(role));
}

/** Throws if the server is of the wrong kind. Otherwise the connection is left in the cache's database. */
export async function greet(ask: Ask, server: string, settings: RedisSettings): Promise<Greeting> {
  const { cluster, database, prefix } = settings;
  const [hello, info] = await Promise.all([
    ask<Hello>(HELLO),
    ask<Buffer | string>(["INFO", "server"]).then(String, () => ""),
    // Unlike TIME, PING is refused while Redis loads its data.
    ask(["PING"]),
  ]);
  const mode = /^(?:redis|server)_mode:(\w+)/m.exec(info)?.[1] ?? hello.mode?.toString();
  const problem = mode === undefined ? undefined : modeProblem(mode, cluster);
  if (problem !== undefined) throw new CacheError("UNAVAILABLE", `Redis at ${server} ${problem}`);
  // A replica in a cluster sends its callers on to the master, so it will do as a seed.
  if (!cluster && isReplica(hello)) throw replicaError(server);
  if (database !== 0) await ask(["SELECT", String(database)]);

  // Channels span all databases, and all nodes of a cluster.
  const scope = cluster ? await nodeIdOf(ask) : database;
  return { runId: /^run_id:(\w+)/m.exec(info)?.[1] ?? "", channel: `${prefix}|changes|1|${scope}` };
}

function modeProblem(mode: string, wantsCluster: boolean): string | undefined {
  if (mode === "sentinel") {
    return "is a Sentinel, which holds no data; give the URL of the master, or of a name that follows it";
  }
  if (mode === "cluster")
    return wantsCluster ? undefined : "is part of a cluster; use the redis-cluster backend";
  return wantsCluster ? "is not part of a cluster; use the redis backend" : undefined;
}

/** Not by CLUSTER MYID, which some managed services forbid. */
async function nodeIdOf(ask: Ask): Promise<string> {
  const nodes = String(await ask<Buffer>(["CLUSTER", "NODES"]));
  return /^(\S+) \S+ \S*myself/m.exec(nodes)?.[1] ?? "";
}
