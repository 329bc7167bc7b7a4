import type { Process } from "./process.js";
import type { Random } from "./random.js";
import type { Scheduler } from "./scheduler.js";

/** Each is the share of messages that it befalls. */
export interface Weather {
  loss?: number;
  duplication?: number;
  delay?: number;
  maxDelayMs?: number;
  /** Only messages from and to this process. */
  around?: string;
}

/** `stream` is what TCP gives: late perhaps, but once and in order. The others may be lost or overtaken. */
export type Delivery = "stream" | "at-most-once" | "any";

export interface Listener {
  readonly process: Process;
  /** Whether its machine went with it, so that nobody is told that connections have ended. */
  readonly vanished: boolean;
}

/** One direction of a connection. */
interface Flow {
  from: string;
  to: string;
  lastArrivalMs: number;
}

interface Cut {
  /** Whether messages are lost, rather than kept until the link is mended. */
  drops: boolean;
  held: (() => void)[];
}

export class Network<Server extends Listener> {
  weather: Weather | undefined;
  latencyMs = { min: 0.1, max: 1 };
  readonly counts = { sent: 0, lost: 0, duplicated: 0, delayed: 0 };
  /** By host. A server that has died stays until another takes its place. */
  readonly servers = new Map<string, Server>();
  readonly connections = new Set<Connection<Server>>();
  private readonly cuts = new Map<string, Cut>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly chance: Random,
  ) {}

  get isWhole(): boolean {
    return this.cuts.size === 0 && this.weather === undefined;
  }

  isCut(from: string, to: string): boolean {
    return this.cuts.has(`${from}>${to}`);
  }

  cut(from: string, to: string, drops: boolean): void {
    if (!this.isCut(from, to)) this.cuts.set(`${from}>${to}`, { drops, held: [] });
  }

  mend(from: string, to: string): void {
    const held = this.cuts.get(`${from}>${to}`)?.held ?? [];
    this.cuts.delete(`${from}>${to}`);
    for (const deliver of held) this.scheduler.at(this.scheduler.nowMs, deliver);
  }

  mendAll(): void {
    for (const link of [...this.cuts.keys()]) this.mend(...(link.split(">") as [string, string]));
  }

  connect(client: Process, address: string, onReset: () => void): Connection<Server> {
    const connection = new Connection(this, client, address.split(":")[0], onReset);
    this.connections.add(connection);
    return connection;
  }

  /** Ends the connections that lead to a process. */
  resetConnectionsTo(process: Process): void {
    for (const connection of this.connections) if (connection.server?.process === process) connection.reset();
  }

  carry(flow: Flow, delivery: Delivery, deliver: () => void): void {
    const { chance, scheduler, counts } = this;
    const arrive = (): void => {
      const cut = this.cuts.size === 0 ? undefined : this.cuts.get(`${flow.from}>${flow.to}`);
      if (cut === undefined) deliver();
      else if (delivery === "stream" || !cut.drops) cut.held.push(deliver);
      else counts.lost++;
    };
    counts.sent++;
    let atMs = scheduler.nowMs + chance.between(this.latencyMs.min, this.latencyMs.max);
    const { weather } = this;
    if (weather !== undefined && [undefined, flow.from, flow.to].includes(weather.around)) {
      const { loss = 0, duplication = 0, delay = 0, maxDelayMs = 1_000 } = weather;
      if (delivery !== "stream" && chance.chance(loss)) return void counts.lost++;
      if (delivery === "any" && chance.chance(duplication)) {
        counts.duplicated++;
        scheduler.at(atMs + chance.spread(0.1, maxDelayMs), arrive);
      }
      if (chance.chance(delay)) {
        counts.delayed++;
        atMs += chance.spread(1, maxDelayMs);
        if (delivery !== "stream") return void scheduler.at(atMs, arrive);
      }
    }
    scheduler.at((flow.lastArrivalMs = Math.max(atMs, flow.lastArrivalMs)), arrive);
  }
}

/** From a process to the one that listened at a host when it was opened. */
export class Connection<Server extends Listener> {
  readonly server: Server | undefined;
  private readonly out: Flow;
  private readonly back: Flow;
  private closed = false;

  constructor(
    private readonly network: Network<Server>,
    private readonly client: Process,
    private readonly host: string,
    private readonly onReset: () => void,
  ) {
    this.server = network.servers.get(host);
    const serverName = this.server?.process.name ?? host;
    this.out = { from: client.name, to: serverName, lastArrivalMs: 0 };
    this.back = { from: serverName, to: client.name, lastArrivalMs: 0 };
  }

  /** What was sent may still arrive after the connection has been closed. */
  request(delivery: Delivery, handle: (server: Server) => void): void {
    const { server, network } = this;
    network.carry(this.out, delivery, () => {
      if (server !== undefined && server.process.state !== "dead")
        server.process.receive(() => handle(server));
      else if (!server?.vanished || network.servers.get(this.host) !== server) this.reset();
    });
  }

  reply(delivery: Delivery, handle: () => void): void {
    if (this.closed) return;
    this.network.carry(this.back, delivery, () => this.client.receive(() => this.closed || handle()));
  }

  reset(): void {
    this.reply("stream", () => {
      this.close();
      this.onReset();
    });
  }

  close(): void {
    this.closed = true;
    this.network.connections.delete(this);
  }
}
