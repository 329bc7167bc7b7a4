import { createServer, STATUS_CODES, type RequestListener, type Server, type ServerOptions } from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { getRequestListener } from "@hono/node-server";
import { handshakeOptions, type ServerTls } from "../auth/certificates.js";
import type { Security } from "../auth/security.js";
import { ByteBudget, DEFAULT_CONNECTION_IN_FLIGHT_BYTES } from "../model/byte-budget.js";
import { SILENT_LOG, type Log } from "../model/environment.js";
import { CacheError } from "../model/errors.js";
import { KIB, MIB } from "../model/limits.js";
import { bind, DEFAULT_MAX_CONNECTIONS, type ListenAddress } from "../model/listen-address.js";
import { createApp, type Observe } from "./app.js";
import { errorFields, type Route } from "./route.js";

export interface HttpListenerOptions {
  /** The name that the operator knows the address by. */
  setting: "api-addr" | "mgmt-addr";
  address: ListenAddress;
  routes: Route[];
  security: Security;
  /** In-flight bytes in total. Left out, the listener has a small one of its own. */
  budget?: ByteBudget;
  maxConnectionBytes?: number;
  maxConnections?: number;
  allowedHosts?: readonly string[];
  /** How long a connection may be silent. Headers get a third of it, and a whole request twice it. */
  stallTimeoutMs?: number;
  observe?: Observe;
  log?: Log;
}

export interface HttpListener {
  /** As bound. */
  address: ListenAddress;
  /** Takes no new connections, gives requests in progress `graceMs`, then cuts them. Always resolves. */
  close(graceMs?: number): Promise<void>;
}

const OWN_BUDGET_BYTES = 128 * MIB;
/** The longest key takes 24 KiB when every byte of it is percent-encoded. */
const MAX_HEADER_BYTES = 64 * KIB;
const STALL_TIMEOUT_MS = 30_000;
const DEFAULT_GRACE_MS = 500;

/** Rejects with a CacheError that names the setting when the address cannot be bound. */
export async function startHttpListener(options: HttpListenerOptions): Promise<HttpListener> {
  const { security, stallTimeoutMs = STALL_TIMEOUT_MS, log = SILENT_LOG } = options;
  const app = createApp({
    routes: options.routes,
    authenticator: security.authenticator,
    budget: options.budget ?? new ByteBudget(OWN_BUDGET_BYTES),
    maxConnectionBytes: options.maxConnectionBytes ?? DEFAULT_CONNECTION_IN_FLIGHT_BYTES,
    allowedHosts: options.allowedHosts ?? [],
    observe: options.observe,
    log,
  });
  const listener = getRequestListener(app.fetch, {
    // An application that embeds a node keeps its own Request and Response.
    overrideGlobalObjects: false,
    hostname: "localhost",
    errorHandler: () => Response.json(errorFields(MALFORMED), { status: 400 }),
  });

  const server = createHttpServer(security.tls, {
    maxHeaderSize: MAX_HEADER_BYTES,
    headersTimeout: Math.ceil(stallTimeoutMs / 3),
    requestTimeout: stallTimeoutMs * 2,
    keepAliveTimeout: stallTimeoutMs,
    connectionsCheckingInterval: Math.ceil(stallTimeoutMs / 30),
  });
  server.timeout = stallTimeoutMs;
  server.maxConnections = options.maxConnections ?? DEFAULT_MAX_CONNECTIONS;
  // Listening for checkContinue lets a request be refused before its body is sent.
  const onRequest: RequestListener = (incoming, outgoing) => void listener(incoming, outgoing);
  server.on("request", onRequest).on("checkContinue", onRequest);
  server.on("clientError", answerUnreadable);
  // closeAllConnections would miss those that are still in a TLS handshake.
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.once("close", () => sockets.delete(socket));
  });

  const address = await bind(server, options.setting, options.address).catch((error: unknown) => {
    server.close();
    throw error;
  });
  server.on("error", (err) => log.error({ err, setting: options.setting }, "cannot accept a connection"));

  const close = async (graceMs: number): Promise<void> => {
    const cut = setTimeout(() => sockets.forEach((socket) => socket.destroy()), graceMs);
    await new Promise((resolve) => server.close(resolve));
    clearTimeout(cut);
  };
  let closing: Promise<void> | undefined;
  return { address, close: (graceMs = DEFAULT_GRACE_MS) => (closing ??= close(graceMs)) };
}

function createHttpServer(tls: ServerTls | undefined, options: ServerOptions): Server {
  if (!tls) return createServer(options);
  const server = createSecureServer({
    ...options,
    ...handshakeOptions(tls),
    ...tls.material.current,
    handshakeTimeout: options.headersTimeout,
  });
  return server.once(
    "close",
    tls.material.onChange(() => server.setSecureContext(tls.material.current)),
  );
}

const MALFORMED = new CacheError("BAD_REQUEST", "this is not a well-formed HTTP/1.1 request");
const UNREADABLE: Record<string, [status: number, error: CacheError]> = {
  HPE_HEADER_OVERFLOW: [431, new CacheError("TOO_LARGE", "the URL and headers are larger than 64 KiB")],
  ERR_HTTP_REQUEST_TIMEOUT: [408, new CacheError("DEADLINE_EXCEEDED", "the request arrived too slowly")],
};

/** Errors keep their form even when no request could be read. */
function answerUnreadable({ code = "" }: NodeJS.ErrnoException, socket: Duplex): void {
  const isHttpFault = code.startsWith("HPE_") || code in UNREADABLE;
  // With a reply still on its way, this one would land in the middle of it.
  if (isHttpFault && socket.writable && socket.writableLength === 0) {
    const [status, error] = UNREADABLE[code] ?? [400, MALFORMED];
    const body = JSON.stringify(errorFields(error));
    socket.write(
      `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n` +
        `Content-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
    );
  }
  socket.destroy();
}
