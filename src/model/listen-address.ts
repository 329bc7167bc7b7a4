import type { AddressInfo, Server } from "node:net";
import { CacheError, messageOf } from "./errors.js";

export interface ListenAddress {
  /** Empty is every interface. */
  host: string;
  /** 0 picks a free port. */
  port: number;
}

export const DEFAULT_MAX_CONNECTIONS = 4_096;

export function formatAddress({ host, port }: ListenAddress): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

const CAUSES: Record<string, string> = {
  EADDRINUSE: "the port is already in use; stop what holds it, or choose another",
  EADDRNOTAVAIL: "this machine has no such address",
  EACCES: "this user may not use that port",
  ENOTFOUND: "the host name is unknown",
  EAI_AGAIN: "the host name could not be resolved",
};

/** `setting` is the name that the operator knows the address by, such as `grpc-addr`. */
export function listenError(setting: string, address: ListenAddress, cause: unknown): CacheError {
  const message = messageOf(cause);
  const reason = Object.entries(CAUSES).find(([code]) => message.includes(code))?.[1] ?? message;
  return new CacheError("UNAVAILABLE", `${setting}: cannot listen on ${formatAddress(address)}: ${reason}`, {
    cause,
  });
}

/** Resolves to the address that was bound. */
export function bind(server: Server, setting: string, address: ListenAddress): Promise<ListenAddress> {
  return new Promise((resolve, reject) => {
    const fail = (cause: Error): void => reject(listenError(setting, address, cause));
    server.once("error", fail);
    server.listen({ host: address.host || undefined, port: address.port }, () => {
      server.off("error", fail);
      const bound = server.address() as AddressInfo;
      resolve({ host: bound.address, port: bound.port });
    });
  });
}
