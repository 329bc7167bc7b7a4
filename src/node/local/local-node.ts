import type { NodeAddresses } from "../addresses.js";
import { type Exit, type Flags, NodeProcess, type ProcessOptions } from "./node-process.js";
import { LOOPBACK, reservePort } from "./ports.js";

const ADDRESS_FLAGS: Record<keyof NodeAddresses, string> = {
  grpc: "grpc-addr",
  peer: "dist-addr",
  api: "api-addr",
  management: "mgmt-addr",
};

/** A node on this machine that keeps its id and its ports from one process to the next. */
export class LocalNode {
  private current: NodeProcess | undefined;

  private constructor(
    private flags: Flags,
    private readonly options: ProcessOptions,
  ) {}

  /** Gives it a loopback port for each address that `flags` leaves out. Nothing runs until `spawn`. */
  static async reserve(flags: Flags, options: ProcessOptions = {}): Promise<LocalNode> {
    const complete = { ...flags };
    const clustered = (flags.backend ?? "cluster") === "cluster";
    for (const name of Object.values(ADDRESS_FLAGS)) {
      if (clustered || name !== ADDRESS_FLAGS.peer) complete[name] ??= `${LOOPBACK}:${await reservePort()}`;
    }
    return new LocalNode(complete, options);
  }

  get id(): string {
    return String(this.flags["node-id"] ?? "");
  }

  get addresses(): NodeAddresses {
    const address = (kind: keyof NodeAddresses): string => {
      const value = String(this.flags[ADDRESS_FLAGS[kind]] ?? "off");
      return value === "off" ? "" : value;
    };
    return {
      grpc: address("grpc"),
      peer: address("peer"),
      api: address("api"),
      management: address("management"),
    };
  }

  /** The latest process, which may have ended. */
  get process(): NodeProcess {
    if (this.current === undefined) throw new Error(`node ${this.id} has not been started`);
    return this.current;
  }

  get running(): boolean {
    return this.current?.running ?? false;
  }

  /** Starts a process and returns at once. `changes` to the flags also hold for later processes. */
  spawn(changes: Flags = {}): this {
    if (this.running) throw new Error(`node ${this.id} is already running`);
    this.flags = { ...this.flags, ...changes };
    this.current = new NodeProcess(this.flags, this.options);
    return this;
  }

  ready(timeoutMs?: number): Promise<void> {
    return this.process.until("ready", timeoutMs);
  }

  /** SIGKILL: a crash. */
  async kill(): Promise<void> {
    this.current?.signal("SIGKILL");
    await this.current?.exited;
  }

  /** SIGTERM: a drain. */
  stop(): Promise<Exit> {
    this.process.signal("SIGTERM");
    this.resume();
    return this.process.exited;
  }

  freeze(): void {
    this.process.signal("SIGSTOP");
  }

  resume(): void {
    this.process.signal("SIGCONT");
  }

  /** Kills it if it is running, starts it again and waits until it is ready. */
  async restart(changes: Flags = {}): Promise<void> {
    await this.kill();
    await this.spawn(changes).ready();
  }
}
