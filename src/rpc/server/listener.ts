import type { Http2Session } from "node:http2";
import { createServer as createTcpServer, type Socket } from "node:net";
import type { ServerInterceptingCallInterface } from "@grpc/grpc-js";
import { createServer } from "nice-grpc";
import { verifiedCertificate } from "../../auth/certificates.js";
import type { Security } from "../../auth/security.js";
import {
  ByteBudget,
  DEFAULT_CONNECTION_IN_FLIGHT_BYTES,
  DEFAULT_IN_FLIGHT_BYTES,
} from "../../model/byte-budget.js";
import { SILENT_LOG, type Log } from "../../model/environment.js";
import { MIB } from "../../model/limits.js";
import {
  bind,
  DEFAULT_MAX_CONNECTIONS,
  formatAddress,
  listenError,
  type ListenAddress,
} from "../../model/listen-address.js";
import { MAX_CLIENT_MESSAGE_BYTES, MAX_PEER_MESSAGE_BYTES } from "../link.js";
import { SHUTTING_DOWN } from "../stream-life.js";
import { addService } from "./dispatch.js";
import { GuardedCall, type CallHost, type Connection } from "./guarded-call.js";
import { Inflater } from "./inflater.js";
import {
  capTimeouts,
  checkInternals,
  onConnection,
  ReloadingCredentials,
  type TransportCall,
} from "./internals.js";
import type { GuardedMethod, GuardedService } from "./service.js";

export interface GrpcListenerOptions {
  /** On the peer plane every method is for peers alone, whatever its rule says. */
  plane: "client" | "peer";
  address: ListenAddress;
  services: GuardedService[];
  security: Security;
  /** In-flight bytes in total. Give the REST listener the same one. Peers should have their own. */
  budget?: ByteBudget;
  maxConnectionBytes?: number;
  maxConnections?: number;
  /** How long a caller may leave a message half sent, or a reply unread. */
  stallTimeoutMs?: number;
  /** Once for each call to a known method, refused ones too. The status is CANCELLED if the caller left. */
  onCallEnd?: CallHost["onCallEnd"];
  log?: Log;
}

export interface GrpcListener {
  /** As bound. */
  address: ListenAddress;
  /** Takes no new calls, gives those in progress `graceMs`, then ends them. Always resolves. */
  close(graceMs?: number): Promise<void>;
}

const PLANES = {
  client: {
    setting: "grpc-addr",
    maxMessageBytes: MAX_CLIENT_MESSAGE_BYTES,
    connectionBytes: DEFAULT_CONNECTION_IN_FLIGHT_BYTES,
  },
  peer: { setting: "dist-addr", maxMessageBytes: MAX_PEER_MESSAGE_BYTES, connectionBytes: 192 * MIB },
};

const MAX_STREAMS_PER_CONNECTION = 1_024;
const OPEN_METHOD_BYTES = { connection: 2 * MIB, total: 32 * MIB };
const STALL_TIMEOUT_MS = 30_000;
const SWEEPS_PER_TIMEOUT = 30;
const DEFAULT_GRACE_MS = 500;
/** For the last statuses to be written before the sockets go. */
const FAREWELL_MS = 100;

/** Rejects with a CacheError that names the setting when the address cannot be bound. */
export async function startGrpcListener(options: GrpcListenerOptions): Promise<GrpcListener> {
  checkInternals();
  const { security, log = SILENT_LOG, maxConnections = DEFAULT_MAX_CONNECTIONS } = options;
  const { setting, maxMessageBytes } = PLANES[options.plane];
  const calls = new Map<string, GuardedCall>();
  const host: CallHost = {
    authenticator: security.authenticator,
    inflater: new Inflater(),
    maxMessageBytes,
    calls,
    onCallEnd: options.onCallEnd,
  };

  const server = createServer({
    "grpc.max_receive_message_length": maxMessageBytes,
    "grpc.max_send_message_length": maxMessageBytes,
    "grpc.max_concurrent_streams": MAX_STREAMS_PER_CONNECTION,
    "grpc.keepalive_time_ms": 20_000,
    "grpc.keepalive_timeout_ms": 20_000,
    "grpc.max_connection_idle_ms": 300_000,
    "grpc.enable_channelz": 0,
    interceptors: [guardCalls(options, host)],
  });
  for (const service of options.services) addService(server, service, calls, log);

  const address = await resolveAddress(setting, options.address);
  const credentials = security.tls && new ReloadingCredentials(security.tls);
  try {
    address.port = await server.listen(formatAddress(address), credentials);
  } catch (error) {
    credentials?.stopReloading();
    throw listenError(setting, options.address, error);
  }

  const sockets = new Set<Socket>();
  const stopAccepting = onConnection(address, (socket) => {
    if (sockets.size >= maxConnections) return void socket.destroy();
    capTimeouts(socket);
    sockets.add(socket);
    socket.once("close", () => sockets.delete(socket));
  });
  const sweeper = setInterval(
    () => calls.forEach((call) => call.sweep(SWEEPS_PER_TIMEOUT)),
    (options.stallTimeoutMs ?? STALL_TIMEOUT_MS) / SWEEPS_PER_TIMEOUT,
  ).unref();

  const close = async (graceMs: number): Promise<void> => {
    const stopped = server.shutdown().catch(() => undefined);
    await within(graceMs, stopped);
    for (const call of calls.values()) call.refuse(SHUTTING_DOWN);
    await within(FAREWELL_MS, stopped);
    for (const socket of sockets) socket.destroy();
    server.forceShutdown();
    clearInterval(sweeper);
    stopAccepting();
    credentials?.stopReloading();
  };
  let closing: Promise<void> | undefined;
  return { address, close: (graceMs = DEFAULT_GRACE_MS) => (closing ??= close(graceMs)) };
}

type Interceptor = (method: { path: string }, call: TransportCall) => ServerInterceptingCallInterface;

function guardCalls(options: GrpcListenerOptions, host: CallHost): Interceptor {
  const methods = new Map<string, GuardedMethod>();
  for (const method of options.services.flatMap((service) => Object.values(service))) {
    methods.set(method.path, options.plane === "peer" ? { ...method, rule: "peer" } : method);
  }
  const total = options.budget ?? new ByteBudget(DEFAULT_IN_FLIGHT_BYTES);
  const openTotal = new ByteBudget(OPEN_METHOD_BYTES.total);
  const connectionBytes = options.maxConnectionBytes ?? PLANES[options.plane].connectionBytes;
  const connections = new WeakMap<Http2Session, Connection>();
  let lastId = 0;

  return ({ path }, transport) => {
    // A stream that is being announced has its session, and grpc-js announces only known methods.
    const session = transport.stream.session!;
    let connection = connections.get(session);
    if (!connection) {
      connection = {
        remoteAddress: session.socket.remoteAddress ?? "",
        certificate: verifiedCertificate(session.socket),
        budget: new ByteBudget(connectionBytes, total),
        openBudget: new ByteBudget(OPEN_METHOD_BYTES.connection, openTotal),
      };
      connections.set(session, connection);
    }
    return new GuardedCall(String(++lastId), methods.get(path)!, transport, connection, host);
  };
}

/**
 * Binds once with a plain socket first. That turns a name or an empty host into one address, and reports
 * a taken port without the line that grpc-js would print past the logger.
 */
async function resolveAddress(setting: string, address: ListenAddress): Promise<ListenAddress> {
  const probe = createTcpServer((socket) => socket.destroy());
  const { host } = await bind(probe, setting, address);
  await new Promise((resolve) => probe.close(resolve));
  return { host, port: address.port };
}

async function within(limitMs: number, work: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, limitMs)))]);
  clearTimeout(timer);
}
