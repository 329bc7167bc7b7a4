import { existsSync, realpathSync } from "node:fs";
import { delimiter, join } from "node:path";
import type { Command } from "commander";
import { CacheError } from "../model/errors.js";
import { formatAddress, type ListenAddress } from "../model/listen-address.js";
import { LocalCluster } from "../node/local/local-cluster.js";
import type { LocalNode } from "../node/local/local-node.js";
import type { Flags } from "../node/local/node-process.js";
import { reservePort } from "../node/local/ports.js";
import { readableLine } from "../node/log-line.js";
import { resolveSettings } from "../node/settings/resolve.js";
import { flagOf } from "../node/settings/setting.js";
import { countArgument, DEFAULT_ENDPOINT } from "./connection.js";
import { table } from "./outcome.js";

const MAX_NODES = 16;
const PARENT_CHECK_MS = 500;

export function defineDev(command: Command): void {
  command
    .description("Run a cluster of real processes on loopback, until Ctrl-C.")
    .option("--nodes <count>", `how many, up to ${MAX_NODES}`, countArgument, 3)
    .option("--verbose", "show all of the nodes' logs, not only warnings")
    .action(({ nodes, verbose }: { nodes: number; verbose?: boolean }) =>
      runCluster(nodes, verbose ?? false),
    );
}

async function runCluster(size: number, verbose: boolean): Promise<void> {
  if (size > MAX_NODES) throw new CacheError("BAD_REQUEST", `--nodes: the most is ${MAX_NODES}`);
  const parent = process.ppid;
  const first = await defaultAddresses();
  let showLogs = verbose;
  const cluster = new LocalCluster(
    (index) => ({ "log-level": verbose ? "info" : "warn", ...(index === 0 && first) }),
    { onLog: (line) => showLogs && console.log(readableLine(line)) },
  );
  // Until it is up, a signal simply ends this process, and the nodes follow their parent.
  await cluster.start(size);

  let interrupted = false;
  const interrupt = (): void => {
    interrupted = true;
    showLogs = false;
    void cluster.close();
  };
  process.on("SIGINT", interrupt).on("SIGTERM", interrupt).on("SIGHUP", interrupt);
  // npm passes a SIGTERM only to the shell that it runs us in, which ends and tells nobody.
  if (process.env.npm_lifecycle_event === "start") {
    setInterval(() => process.ppid !== parent && interrupt(), PARENT_CHECK_MS).unref();
  }
  console.log(welcome(cluster.nodes).join("\n"));
  showLogs = true;
  await Promise.all(
    cluster.nodes.map(async (node) => {
      const { code, signal } = await node.process.exited;
      if (!interrupted) console.log(`${node.id} has stopped (${signal ?? `exit code ${code}`}).`);
    }),
  );
}

/** Each default port that is free, and another in place of one that is not. */
async function defaultAddresses(): Promise<Flags> {
  const defaults = resolveSettings([]);
  const flags: Flags = {};
  for (const key of ["grpcAddr", "distAddr", "apiAddr", "mgmtAddr"] as const) {
    const { host, port } = defaults[key] as ListenAddress;
    flags[flagOf(key)] = formatAddress({ host, port: await reservePort(port) });
  }
  return flags;
}

function welcome(nodes: LocalNode[]): string[] {
  const [first, second = first, third = first] = nodes.map((node) => node.addresses);
  const hypercache = invocation();
  const at = (endpoint: string): string =>
    endpoint === (process.env.HYPERCACHE_ENDPOINT ?? DEFAULT_ENDPOINT) ? "" : ` --endpoint ${endpoint}`;
  const indented = (lines: string[]): string[] => ["", ...lines.map((line) => `  ${line}`), ""];
  return [
    `HyperCache is ready, on ${nodes.length === 1 ? "1 node" : `${nodes.length} nodes`}.`,
    ...indented(
      table([
        ["NODE", "PID", "GRPC", "REST", "STATUS PAGE"],
        ...nodes.map(({ id, process, addresses }) => [
          id,
          String(process.pid),
          addresses.grpc,
          `http://${addresses.api}`,
          `http://${addresses.management}/`,
        ]),
      ]),
    ),
    "Try, in another terminal:",
    ...indented([
      `${hypercache} set greeting hello${at(first.grpc)}`,
      `${hypercache} get greeting${at(second.grpc)}`,
      `curl http://${third.api}/v1/cache/greeting`,
      `${hypercache} status${at(first.grpc)}`,
    ]),
    `${nodes.length >= 3 ? "Kill any one node, and the others go on. " : ""}Ctrl-C stops everything.`,
  ];
}

/** How to run this same program from another shell, in any directory. npm's own PATH is not there. */
function invocation(): string {
  const script = realpathSync(process.argv[1]);
  const installed = (process.env.PATH ?? "")
    .split(delimiter)
    .filter((directory) => !directory.includes("node_modules"))
    .map((directory) => join(directory, "hypercache"))
    .find((path) => existsSync(path));
  if (installed !== undefined && realpathSync(installed) === script) return "hypercache";
  return `node ${/^[\w/.:@+-]+$/.test(script) ? script : `'${script.replaceAll("'", `'\\''`)}'`}`;
}
