/** node-redis, set up for one connection that never reconnects, queues or times out by itself. */
import { isIP } from "node:net";
import { checkServerIdentity, type ConnectionOptions } from "node:tls";
import { RedisClient } from "@redis/client";
import type { Address, RedisSettings, RedisTlsOptions } from "./options.js";

const PROTOCOL = { RESP: 3 } as const;
/** node-redis's own `createClient` builds a class of every Redis command anew for each address. */
const createClient = RedisClient.factory(PROTOCOL);

/**
 * node-redis resumes writing to a socket that was full with the global `setImmediate`, which an application's
 * tests may have faked. So the socket is never full; the dispatcher bounds what is written.
 */
const highWaterMark = 2 ** 30;

export type Client = ReturnType<typeof newClient>;

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- it defines `Client`
export function newClient(address: Address, settings: RedisSettings, signal: AbortSignal, tracks: boolean) {
  const { host, port } = address;
  const { username, password, secure, tls } = settings;
  const socket = { host, port, signal, reconnectStrategy: false as const, connectTimeout: 0, highWaterMark };
  return createClient({
    ...PROTOCOL,
    socket: secure ? { ...socket, tls: true, ...tlsOptions(address, tls) } : socket,
    username: username || undefined,
    password: password || undefined,
    disableOfflineQueue: true,
    disableClientInfo: true,
    maintNotifications: "disabled",
    // Its timeout covers only the time before a command is sent; the deadlines here cover all of it.
    commandOptions: { timeout: undefined },
    // Only then does it pass invalidations on. It also turns tracking on, which the greeting undoes.
    emitInvalidate: tracks,
  });
}

/** A node that is dialled by its IP address may have a certificate for the name that it announces. */
function tlsOptions(
  { host, announcedName }: Address,
  { ca, cert, key, serverName }: RedisTlsOptions,
): ConnectionOptions {
  const name = serverName ?? host;
  const alias = serverName ?? announcedName ?? host;
  return {
    ca,
    cert,
    key,
    servername: serverName ?? [host, alias].find((each) => isIP(each) === 0),
    checkServerIdentity: (_, certificate) =>
      checkServerIdentity(alias, certificate) && checkServerIdentity(name, certificate),
  };
}
