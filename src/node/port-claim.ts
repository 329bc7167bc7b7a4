import { createServer } from "node:net";
import { networkInterfaces } from "node:os";
import { bind, formatAddress, type ListenAddress } from "../model/listen-address.js";
import { isWildcard } from "./settings/kinds.js";

/**
 * A port that is held until its listener is built. A node must know its own addresses to open its
 * backend, and needs the backend to build its listeners; a port in use also fails before anything starts.
 */
export interface PortClaim {
  /** As bound: never port 0, and never a name. */
  address: ListenAddress;
  /** Frees the port. Calling it again is harmless. */
  release(): Promise<void>;
}

export async function claimPort(setting: string, wanted: ListenAddress): Promise<PortClaim> {
  const holder = createServer((socket) => socket.destroy());
  const address = await bind(holder, setting, wanted);
  return { address, release: () => new Promise((resolve) => holder.close(() => resolve())) };
}

/** What others should dial to reach a bound address. */
export function advertised({ host, port }: ListenAddress, advertiseHost: string): string {
  return formatAddress({ host: advertiseHost || (isWildcard(host) ? outwardHost(host) : host), port });
}

/** The first address that leaves this machine, IPv4 before IPv6. A link-local one means nothing elsewhere. */
function outwardHost(wildcard: string): string {
  const candidates = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, address }) => !internal && !/^(169\.254\.|fe80:)/.test(address));
  const chosen = candidates.find(({ family }) => family === "IPv4") ?? (wildcard === "::" ? candidates[0] : undefined);
  return chosen?.address ?? "127.0.0.1";
}
