import { once } from "node:events";
import { connect, createServer, type Server, type Socket } from "node:net";

/** One direction of one connection. */
interface Flow {
  from: string;
  to: string;
  source: Socket;
  sink: Socket;
}

/**
 * A TCP proxy in front of every peer port. A cut link holds its bytes, as a real partition does: nobody
 * is told, and what was sent meanwhile arrives late once the link is mended.
 */
export class Switchboard {
  private readonly servers: Server[] = [];
  private readonly flows = new Set<Flow>();
  private readonly cuts = new Set<string>();

  /** Passes what arrives at `host:port` on to the same port of 127.0.0.1. */
  async listen(host: string, port: number): Promise<void> {
    const server = createServer({ noDelay: true, allowHalfOpen: true }, (caller) => {
      const callee = connect({ host: "127.0.0.1", port, noDelay: true, allowHalfOpen: true });
      const from = caller.remoteAddress ?? "";
      this.join({ from, to: host, source: caller, sink: callee });
      this.join({ from: host, to: from, source: callee, sink: caller });
    });
    this.servers.push(server.listen(port, host));
    await once(server, "listening");
  }

  /** Only in this direction. */
  cut(from: string, to: string): void {
    this.cuts.add(`${from} ${to}`);
    for (const flow of this.flows) this.steer(flow);
  }

  mend(): void {
    this.cuts.clear();
    for (const flow of this.flows) this.steer(flow);
  }

  /** Resets the connections of the links that are cut, so that the bytes they hold never arrive. */
  dropHeld(): void {
    for (const { from, to, source, sink } of this.flows) {
      if (this.cuts.has(`${from} ${to}`)) for (const socket of [source, sink]) socket.destroy();
    }
  }

  close(): void {
    for (const server of this.servers) server.close();
    for (const { source } of this.flows) source.destroy();
  }

  private join(flow: Flow): void {
    const { source, sink } = flow;
    this.flows.add(flow);
    source.on("data", (chunk) => {
      sink.write(chunk);
      this.steer(flow);
    });
    sink.on("drain", () => this.steer(flow));
    source.on("end", () => sink.end());
    source.on("error", () => sink.destroy());
    source.on("close", () => this.flows.delete(flow));
    this.steer(flow);
  }

  private steer({ from, to, source, sink }: Flow): void {
    if (this.cuts.has(`${from} ${to}`) || sink.writableNeedDrain) source.pause();
    else source.resume();
  }
}
