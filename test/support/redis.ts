import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { RedisClient, type RedisArgument } from "@redis/client";
import { freePort } from "./ports.js";
import { hasTool } from "./tools.js";
import { killWithThisProcess } from "./watchdog.js";

/** For `describe.skipIf(!hasRedis)`. */
export const hasRedis = hasTool("redis-server");

const HOST = "127.0.0.1";
const SLOT_COUNT = 16_384;
const PATIENCE_MS = 45_000;
const PROTOCOL = { RESP: 2 } as const;
const createClient = RedisClient.factory(PROTOCOL);

export interface RedisServerOptions {
  password?: string;
  /** Serves TLS only, with a certificate of its own: see `ca`. It is for the address, or the name given here. Needs openssl. */
  tls?: boolean | string;
  /** Runs as a Sentinel that watches nothing. */
  sentinel?: boolean;
  /** More settings, such as `["--maxmemory", "2mb"]`. */
  args?: string[];
}

/** One real redis-server on loopback. */
export class RedisServer {
  readonly port: number;
  readonly url: string;
  readonly ca: string | undefined;

  readonly #directory = mkdtempSync(join(tmpdir(), "hypercache-redis-"));
  readonly #args: string[];
  #process: ChildProcess | undefined;
  #client: ReturnType<typeof newClient> | undefined;

  constructor(port: number, { password, tls = false, sentinel = false, args = [] }: RedisServerOptions) {
    this.port = port;
    const credentials = password === undefined ? "" : `:${encodeURIComponent(password)}@`;
    this.url = `${tls ? "rediss" : "redis"}://${credentials}${HOST}:${port}`;
    this.ca = tls ? makeCertificate(this.#directory, tls === true ? `IP:${HOST}` : `DNS:${tls}`) : undefined;
    const listen = tls
      ? `--port 0 --tls-port ${port} --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no`
      : `--port ${port}`;
    if (sentinel) writeFileSync(join(this.#directory, "sentinel.conf"), "");
    const mode = sentinel ? ["sentinel.conf", "--sentinel"] : ["--save", ""];
    this.#args = [...mode, "--bind", HOST, ...listen.split(" "), ...args];
    if (password !== undefined) this.#args.push("--requirepass", password);
  }

  /** Runs one command as the default user. */
  async command<T = string>(...args: (RedisArgument | number)[]): Promise<T> {
    if (!this.#client?.isReady) this.#client = await newClient(this.url, this.ca).connect();
    return this.#client.sendCommand<T>(args.map((arg) => (typeof arg === "number" ? String(arg) : arg)));
  }

  /** Starts it, empty, on the same port. */
  async restart(): Promise<this> {
    await this.kill();
    const child = spawn("redis-server", this.#args, {
      cwd: this.#directory,
      stdio: ["ignore", "pipe", "pipe"],
    });
    killWithThisProcess(child);
    this.#process = child;
    let output = "";
    await new Promise<void>((resolve, reject) => {
      const read = (chunk: Buffer) => {
        output = (output + String(chunk)).slice(-4_000);
        if (/Ready to accept connections|Sentinel ID is/.test(output)) resolve();
      };
      child.stdout.on("data", read);
      child.stderr.on("data", read);
      child.once("error", reject).once("close", () => reject(new Error(`redis-server ended:\n${output}`)));
    });
    return this;
  }

  freeze(): void {
    this.#process?.kill("SIGSTOP");
  }

  thaw(): void {
    this.#process?.kill("SIGCONT");
  }

  /** A crash, after which it can be restarted. */
  async kill(): Promise<void> {
    this.#client?.destroy();
    if (this.#process?.kill("SIGKILL")) await once(this.#process, "exit");
    this.#process = undefined;
  }

  async stop(): Promise<void> {
    await this.kill();
    rmSync(this.#directory, { recursive: true, force: true });
  }
}

/** End it with `stop()`. */
export async function startRedis(options: RedisServerOptions = {}): Promise<RedisServer> {
  return new RedisServer(await freePort(), options).restart();
}

export class RedisCluster {
  readonly masters: RedisServer[] = [];
  /** Each follows the master of the same index. */
  readonly replicas: RedisServer[] = [];
  readonly #options: RedisServerOptions;
  readonly #busPorts = new Map<RedisServer, number>();

  constructor(options: RedisServerOptions) {
    this.#options = options;
  }

  get url(): string {
    return this.masters[0].url;
  }

  get urls(): string[] {
    return this.masters.map((master) => master.url);
  }

  async form(withReplicas: boolean): Promise<void> {
    for (let index = 0; index < 3; index++) {
      const [first, next] = [index, index + 1].map((third) => Math.floor((third * SLOT_COUNT) / 3));
      await this.#add(this.masters, async (master) => {
        await master.command("CLUSTER", "SET-CONFIG-EPOCH", index + 1);
        await master.command("CLUSTER", "ADDSLOTSRANGE", first, next - 1);
      });
    }
    for (let index = 0; withReplicas && index < 3; index++) await this.#add(this.replicas);
    await this.#allAcquainted();
    for (const [index, replica] of this.replicas.entries()) {
      await replica.command("CLUSTER", "REPLICATE", await this.masters[index].command("CLUSTER", "MYID"));
    }
    await this.settle();
    await allSay(this.replicas, ["INFO", "replication"], /master_link_status:up/);
  }

  /** It has no slots yet. */
  async addMaster(): Promise<RedisServer> {
    const master = await this.#add(this.masters);
    await this.settle();
    return master;
  }

  /** Waits until every server is up and knows the role of every other, which gossip takes seconds to spread. */
  async settle(): Promise<void> {
    const all = this.#all;
    await this.#allAcquainted();
    // A server heeds the role and the slots in a greeting only once it knows the sender.
    for (const server of all) await this.#introduce(server);
    for (const server of all) {
      const [role] = await server.command<string[]>("ROLE");
      const id = await server.command("CLUSTER", "MYID");
      await allSay(all, ["CLUSTER", "NODES"], new RegExp(`^${id} \\S+ (myself,)?${role} `, "m"));
    }
    await allSay(all, ["CLUSTER", "INFO"], /cluster_state:ok/);
  }

  /** Leaves the slot half moved: `moveKeys` carries up to so many across, and `finish` all the rest. */
  async beginMove(slot: number, from: RedisServer, to: RedisServer) {
    const [fromId, toId] = await Promise.all([from, to].map((server) => server.command("CLUSTER", "MYID")));
    await to.command("CLUSTER", "SETSLOT", slot, "IMPORTING", fromId);
    await from.command("CLUSTER", "SETSLOT", slot, "MIGRATING", toId);
    const { password } = this.#options;
    const auth = password === undefined ? [] : ["AUTH", password];
    const moveKeys = async (count: number) => {
      const keys = await from.command<string[]>("CLUSTER", "GETKEYSINSLOT", slot, count);
      if (keys.length > 0)
        await from.command("MIGRATE", HOST, to.port, "", 0, PATIENCE_MS, ...auth, "KEYS", ...keys);
      return keys.length;
    };
    const finish = async () => {
      while ((await moveKeys(10)) > 0);
      await to.command("CLUSTER", "SETSLOT", slot, "NODE", toId);
      await from.command("CLUSTER", "SETSLOT", slot, "NODE", toId);
    };
    return { moveKeys, finish };
  }

  async stop(): Promise<void> {
    await Promise.all(this.#all.map((server) => server.stop()));
  }

  get #all(): RedisServer[] {
    return [...this.masters, ...this.replicas];
  }

  async #add(group: RedisServer[], prepare?: (server: RedisServer) => Promise<void>): Promise<RedisServer> {
    const busPort = await freePort();
    const { password, tls, args = [] } = this.#options;
    const settings = `--cluster-enabled yes --cluster-port ${busPort} --repl-diskless-sync-delay 0`.split(
      " ",
    );
    if (password !== undefined) settings.push("--masterauth", password);
    const server = await startRedis({ password, tls, args: [...settings, ...args] });
    group.push(server);
    this.#busPorts.set(server, busPort);
    await prepare?.(server);
    await this.#introduce(server);
    return server;
  }

  /** Introducing every pair is much quicker than gossip. */
  async #introduce(server: RedisServer): Promise<void> {
    for (const other of this.#all.filter((each) => each !== server))
      await other.command("CLUSTER", "MEET", HOST, server.port, this.#busPorts.get(server)!);
  }

  async #allAcquainted(): Promise<void> {
    const all = this.#all;
    for (const server of all)
      await allSay(all, ["CLUSTER", "NODES"], new RegExp(await server.command("CLUSTER", "MYID")));
    await allSay(all, ["CLUSTER", "NODES"], /^(?!.*handshake)/s);
  }
}

/** Three masters, by default each with a replica. Redis takes a few seconds to call a cluster up: share one. */
export async function startRedisCluster(
  options: Omit<RedisServerOptions, "tls"> & { replicas?: boolean } = {},
): Promise<RedisCluster> {
  const cluster = new RedisCluster(options);
  try {
    await cluster.form(options.replicas ?? true);
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}

async function allSay(servers: RedisServer[], command: string[], pattern: RegExp): Promise<void> {
  const deadlineMs = Date.now() + PATIENCE_MS;
  for (const server of servers) {
    while (!pattern.test(String(await server.command(...command)))) {
      if (Date.now() > deadlineMs) throw new Error(`${command.join(" ")} never said ${pattern}`);
      await sleep(25);
    }
  }
}

function newClient(url: string, ca: string | undefined) {
  const socket = {
    reconnectStrategy: false as const,
    ...(ca === undefined ? {} : { tls: true as const, ca, checkServerIdentity: () => undefined }),
  };
  return createClient({ ...PROTOCOL, url, socket, commandOptions: { timeout: undefined } }).on(
    "error",
    () => undefined,
  );
}

function makeCertificate(directory: string, name: string): string {
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out cert.pem " +
    `-days 1 -subj /CN=redis -addext subjectAltName=${name}`;
  execFileSync("openssl", request.split(" "), { cwd: directory, stdio: "ignore" });
  return readFileSync(join(directory, "cert.pem"), "utf8");
}
