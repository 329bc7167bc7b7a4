import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  connect,
  type OutgoingHttpHeaders,
} from "node:http2";
import { connect as connectTcp, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { MIB } from "../../model/limits.js";
import { clearInterval, setImmediate, setInterval } from "../../model/real-timers.js";
import { type LinkSecurity, splitAddress } from "../link.js";

/**
 * For replies only. Node reads nothing from a socket while it has a write under way there, so two ends that
 * may each send more than the socket's buffers hold can wait for each other for ever. Listeners must
 * therefore keep HTTP/2's 64 KiB for requests. Loopback's buffers are large enough to hide this.
 */
const WINDOW_BYTES = 4 * MIB;
/** Without pings a half-open connection looks healthy for ever. */
const PING_MS = 3_000;
const MAX_UNANSWERED_PINGS = 3;

/**
 * The HTTP/2 connection to one address, made on first use. When a proxy retires it, its streams go on,
 * and new ones get another.
 */
export class Channel {
  private session: ClientHttp2Session | undefined = undefined;
  private readonly sockets = new Set<Socket>();
  private users = 0;

  constructor(
    readonly address: string,
    readonly security: LinkSecurity,
    /** A name that resolved to the address, which the server's certificate may carry instead. */
    private readonly alias?: string,
  ) {}

  /** The sockets are closed when the last user has called what this returns. */
  use(): () => void {
    this.users++;
    return () => {
      if (--this.users > 0) return;
      this.session?.destroy();
      for (const socket of this.sockets) socket.destroy();
    };
  }

  request(headers: OutgoingHttpHeaders): ClientHttp2Stream {
    if (this.session === undefined || this.session.closed || this.session.destroyed)
      this.session = this.connect();
    // Node's own authority drops the brackets of an IPv6 address.
    return this.session.request({ ":authority": this.address, ...headers });
  }

  private connect(): ClientHttp2Session {
    const handshake = this.security.handshakeWith(this.address, this.alias);
    const target = splitAddress(this.address);
    const socket = handshake ? connectTls({ ...target, ...handshake }) : connectTcp(target);
    this.sockets.add(socket);
    socket.once("close", () => this.sockets.delete(socket));
    const session = connect(`${handshake ? "https" : "http"}://${this.address}`, {
      createConnection: () => socket,
      settings: { initialWindowSize: WINDOW_BYTES, enablePush: false },
      // Past this Node refuses new streams. What we write is bounded already.
      maxSessionMemory: 1_024,
    });
    // Each of its streams fails with the same error.
    session.on("error", () => undefined);
    session.once("connect", () => session.destroyed || session.setLocalWindowSize(WINDOW_BYTES));
    keepAlive(session);
    return session;
  }
}

function keepAlive(session: ClientHttp2Session): void {
  let unanswered = 0;
  const check = (): void => {
    if (session.destroyed) clearInterval(timer);
    else if (session.connecting) session.destroy(new Error(`no connection within ${PING_MS} ms`));
    else if (++unanswered > MAX_UNANSWERED_PINGS)
      session.destroy(new Error("the connection has gone silent"));
    else session.ping(() => (unanswered = 0));
  };
  // After a stall of this process, timers run before the news that is waiting on the socket.
  const timer = setInterval(() => setImmediate(check), PING_MS).unref();
}
