import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { fileURLToPath } from "node:url";
import { loadSync } from "@grpc/proto-loader";
import { expect, onTestFinished } from "vitest";
import { openSecurity, type SecurityOptions } from "../../src/auth/security.js";
import type { Message } from "../../src/membership/envelope.js";
import { SILENT_LOG } from "../../src/model/environment.js";
import type { Method } from "../../src/replication/messages.js";
import { PeerPlane, type PeerPlaneOptions } from "../../src/rpc/peer/peer-plane.js";
import { startGrpcListener } from "../../src/rpc/server/listener.js";
import { freePort } from "../support/ports.js";

const PROTOS = loadSync("hypercache/peer/v2/peer.proto", {
  includeDirs: [fileURLToPath(new URL("../../proto", import.meta.url))],
  enums: String,
});

/** A service or a message of the peer plane, from the proto files and none of our code. */
export const definitionOf = (name: string) => PROTOS[`hypercache.peer.v2.${name}`];

export type Answer = (
  method: Method,
  request: Message<unknown>,
  respond: (reply: Message<unknown>) => void,
) => void;

/** An empty `replicate` request lacks only this field of an empty reply. */
export const echo: Answer = (method, request, respond) =>
  respond(method === "replicate" ? { ...request, body: { ...request.body!, wanted: [] } } : request);

export const PING = { writes: [], reads: [], touches: [] };
export const eventually = <T>(read: () => T) => expect.poll(read, { timeout: 45_000, interval: 5 });

export const entryOf = (size: number) => {
  const value = Buffer.alloc(size, "abc");
  return {
    key: "k",
    hash: 1,
    version: 1,
    origin: 1,
    expiresAt: 0,
    deleted: false,
    pinned: false,
    size,
    value,
  };
};

export async function startPeer(
  answer = echo,
  options: Partial<PeerPlaneOptions> = {},
  settings: SecurityOptions = {},
) {
  const warnings: string[] = [];
  const log = {
    ...SILENT_LOG,
    warn: (fields: Record<string, unknown>) => warnings.push(String(fields.reason ?? fields.err)),
  };
  const plane = new PeerPlane({ log, ...options });
  const replies: Message<unknown>[] = [];
  const disconnects: string[] = [];
  plane.attach({
    onRequest: answer as never,
    onReply: (_, message) => replies.push(message),
    onDisconnect: (_, lane) => disconnects.push(lane),
  });
  const security = openSecurity(settings);
  const address = { host: "127.0.0.1", port: 0 };
  const listener = await startGrpcListener({ plane: "peer", address, services: [plane.service], security });
  const { port } = listener.address;
  onTestFinished(() =>
    plane
      .close()
      .then(() => listener.close(0))
      .then(() => security.close()),
  );
  return {
    plane,
    transport: plane.transport,
    port,
    address: `127.0.0.1:${port}`,
    replies,
    disconnects,
    warnings,
  };
}

/** A relay that counts connections, and can freeze, cut or refuse them. */
export async function startRelay(targetPort: number) {
  const target = { port: targetPort };
  const sockets = new Map<Socket, Socket>();
  let isFrozen = false;
  const server = createServer((near) => {
    const far = connect(target.port, "127.0.0.1");
    sockets.set(near, far);
    for (const socket of [near, far]) {
      socket
        .on("error", () => undefined)
        .on("close", () => [near.destroy(), far.destroy(), sockets.delete(near)]);
    }
    if (!isFrozen) near.pipe(far).pipe(near);
  });
  const port = await freePort();
  const listen = () => once(server.listen(port, "127.0.0.1"), "listening");
  await listen();
  const stop = () => [server.close(), sockets.forEach((far) => far.destroy())];
  onTestFinished(() => void stop());
  /** As a stopped process: connections are accepted, and nothing is read or written. Returns what ends that. */
  const freeze = () => {
    isFrozen = true;
    sockets.forEach((far, near) => [near.unpipe(), far.unpipe()]);
    return () => {
      isFrozen = false;
      sockets.forEach((far, near) => near.pipe(far).pipe(near));
    };
  };
  return { address: `127.0.0.1:${port}`, target, sockets, freeze, stop, restart: listen };
}
