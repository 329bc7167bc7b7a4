import { randomInt } from "node:crypto";
import { createSocket, type Socket } from "node:dgram";
import { createServer } from "node:net";

export const LOOPBACK = "127.0.0.1";

/** Below the range from which Linux, macOS and Windows serve port 0 and outgoing connections. */
const FIRST_PORT = 20_000;
const LAST_PORT = 29_999;
const MAX_ATTEMPTS = 1_000;

/**
 * A free loopback TCP port, `preferred` if possible, for a child process to listen on.
 *
 * Asking the kernel for a port and closing it again is a race, lost again at each restart of the
 * child. So the number is taken from a range that the kernel does not hand out, and the UDP port of
 * the same number is held as a lock against other callers, until this process ends.
 */
export async function reservePort(preferred?: number): Promise<number> {
  if (preferred !== undefined && (await tryReserve(preferred))) return preferred;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const port = randomInt(FIRST_PORT, LAST_PORT + 1);
    if (await tryReserve(port)) return port;
  }
  throw new Error(`found no free port on ${LOOPBACK} between ${FIRST_PORT} and ${LAST_PORT}`);
}

/** Reserves exactly this port, if it is free. */
async function tryReserve(port: number): Promise<boolean> {
  const lock = await takeLock(port);
  if (lock === undefined) return false;
  if (await canListen(port)) return true;
  lock.close();
  return false;
}

function takeLock(port: number): Promise<Socket | undefined> {
  return new Promise((resolve) => {
    const socket = createSocket("udp4").unref();
    socket.once("error", () => socket.close(() => resolve(undefined)));
    socket.bind({ port, address: LOOPBACK, exclusive: true }, () => resolve(socket));
  });
}

function canListen(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once("error", () => resolve(false));
    server.listen(port, LOOPBACK, () => server.close(() => resolve(true)));
  });
}
