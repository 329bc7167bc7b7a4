import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import type { Message } from "../../membership/envelope.js";
import type { Log } from "../../model/environment.js";
import { type CacheError, toCacheError } from "../../model/errors.js";
import type { Method, RequestOf } from "../../replication/messages.js";
import { type Lane, laneOf, type PeerHandler, type Transport } from "../../replication/transport.js";
import { openChannel } from "../channel.js";
import { grpcOfNiceGrpc } from "../grpc-of-nice-grpc.js";
import { type LinkOptions, LinkSecurity, MAX_PEER_MESSAGE_BYTES } from "../link.js";
import { Connection, type ConnectionOptions } from "./connection.js";

/** What every start and stop of a peer causes. Membership reports those, in its own words. */
const PEER_IS_DOWN =
  /ECONNREFUSED|ECONNRESET|EPIPE|Connection dropped|Call cancelled|starting or stopping|ended the stream/;
const MAX_REMEMBERED_NAMES = 4_096;

/**
 * The core takes a failed connection for a dead peer, and waits for one that is only silent. So a peer that
 * is frozen, and answers neither a ping nor a new connection's greeting, gets longer than a call would wait.
 */
const FROZEN_PEER_MS = 9_000;
const PATIENCE = {
  "grpc.keepalive_time_ms": 3_000,
  "grpc.keepalive_timeout_ms": FROZEN_PEER_MS,
  "grpc.min_reconnect_backoff_ms": FROZEN_PEER_MS,
};

export interface PeerChannelOptions extends Pick<LinkOptions, "tls" | "compression"> {
  /** Asked for each message, so it must be cheap. */
  token?: () => string | undefined;
}

export interface GrpcTransportOptions extends ConnectionOptions {
  log: Log;
  channel: PeerChannelOptions;
  /** A connection that carried nothing is closed after between one and two of these. */
  idleMs: number;
}

/** The sending side of the peer plane: a connection for each address and lane, made when first needed. */
export class GrpcTransport implements Transport {
  private readonly options: GrpcTransportOptions;
  private readonly lanes: Record<Lane, Map<string, Connection>> = { gossip: new Map(), data: new Map() };
  /** Connections of an earlier token. They take nothing new, and stay until their replies have come. */
  private readonly retired = new Set<Connection>();
  /** Connections that `send` gave up on, of which the handler has yet to hear. */
  private readonly failing = new Map<string, NodeJS.Immediate>();
  /** The kinds of failure that were logged since the last sweep. */
  private readonly logged = new Set<string>();
  /** The seed name behind each address that was looked up, which is what its certificate carries. */
  private readonly names = new Map<string, string>();
  private readonly grpc = grpcOfNiceGrpc();
  private readonly security: LinkSecurity;
  private readonly sweeper: NodeJS.Timeout;
  private handler: PeerHandler | undefined;
  private closed = false;

  constructor(options: GrpcTransportOptions) {
    this.options = options;
    this.security = new LinkSecurity(options.channel);
    this.sweeper = setInterval(() => this.sweep(), options.idleMs).unref();
  }

  attach(handler: PeerHandler): void {
    this.handler = handler;
  }

  send<M extends Method>(address: string, method: M, message: Message<RequestOf<M>>): void {
    const lane = laneOf(method);
    // Until the handler knows of a gap, nothing may get past it.
    if (this.closed || (this.failing.size > 0 && this.failing.has(`${lane} ${address}`))) return;
    try {
      this.connectionTo(address, lane).send(method, message);
    } catch (thrown) {
      this.disconnect(address, lane);
      const report = (): void => this.onFailure(address, lane, toCacheError(thrown));
      this.failing.set(`${lane} ${address}`, setImmediate(report));
    }
  }

  disconnect(address: string, lane: Lane): void {
    this.lanes[lane].get(address)?.close();
    this.lanes[lane].delete(address);
    clearImmediate(this.failing.get(`${lane} ${address}`));
    this.failing.delete(`${lane} ${address}`);
  }

  async resolve(address: string): Promise<string[]> {
    const [, host, port] = /^\[?(.+?)\]?:(\d+)$/.exec(address) ?? [];
    if (host === undefined) return [];
    if (isIP(host)) return [address];
    const found = await lookup(host, { all: true }).catch(() => []);
    // A node with an address in each family must count as one seed.
    const v4 = found.filter(({ family }) => family === 4).map((ip) => `${ip.address}:${port}`);
    const addresses = [...new Set(v4.length > 0 ? v4 : found.map((ip) => `[${ip.address}]:${port}`))];
    // Seeds are looked up again and again, so what is forgotten here is soon back.
    if (this.names.size > MAX_REMEMBERED_NAMES) this.names.clear();
    for (const resolved of addresses) this.names.set(resolved, host);
    return addresses;
  }

  /** Whether everything that was sent has reached a socket. */
  isFlushed(): boolean {
    return Object.values(this.lanes).every((lane) => [...lane.values()].every((c) => c.isFlushed()));
  }

  close(): void {
    this.closed = true;
    clearInterval(this.sweeper);
    for (const report of this.failing.values()) clearImmediate(report);
    this.failing.clear();
    for (const connection of this.retired) connection.close();
    this.retired.clear();
    for (const lane of Object.values(this.lanes)) {
      for (const connection of lane.values()) connection.close();
      lane.clear();
    }
  }

  /** A peer ends a stream whose token is withdrawn, so traffic moves as soon as there is a new one. */
  private connectionTo(address: string, lane: Lane): Connection {
    const token = this.options.channel.token?.();
    const existing = this.lanes[lane].get(address);
    if (existing !== undefined) {
      if (existing.token === token) return existing;
      this.retired.add(existing);
    }
    const connection = this.connect(address, lane);
    connection.token = token;
    this.lanes[lane].set(address, connection);
    return connection;
  }

  /** A channel of its own looks the name up afresh, and has no backoff to wait out. */
  private connect(address: string, lane: Lane): Connection {
    const channel = openChannel(address, {
      security: this.security,
      alias: this.names.get(address),
      compression: this.options.channel.compression,
      maxMessageBytes: MAX_PEER_MESSAGE_BYTES,
      overrides: PATIENCE,
      grpc: this.grpc,
    });
    const connection: Connection = new Connection(channel, this.options, {
      onReply: (method, message) => this.handler?.onReply(method, message),
      onFailure: (error) => {
        if (!this.retired.delete(connection)) this.onFailure(address, lane, error);
      },
    });
    return connection;
  }

  private onFailure(address: string, lane: Lane, error: CacheError): void {
    this.disconnect(address, lane);
    // A peer that is down fails many times a second; a wrong token or certificate must still be seen.
    const kind = `${address} ${error.code}`;
    const level = this.logged.has(kind) || PEER_IS_DOWN.test(error.message) ? "debug" : "warn";
    this.logged.add(kind);
    const fields = { address, lane, code: error.code, reason: error.message };
    this.options.log[level](fields, "a connection to a peer failed");
    this.handler?.onDisconnect(address, lane);
  }

  private sweep(): void {
    this.logged.clear();
    for (const lane of Object.values(this.lanes)) {
      for (const [address, connection] of lane) if (connection.closeIfIdle()) lane.delete(address);
    }
    for (const connection of this.retired) if (connection.closeIfIdle()) this.retired.delete(connection);
  }
}
