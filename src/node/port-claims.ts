import { createServer } from "node:net";
import { networkInterfaces } from "node:os";
import { bind, formatAddress, type ListenAddress } from "../model/listen-address.js";
import type { NodeAddresses } from "./addresses.js";
import type { Lifecycle } from "./lifecycle.js";
import { isWildcard } from "./settings/kinds.js";
import type { Settings } from "./settings/schema.js";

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

/** A listener that is off has none. */
export interface PortClaims {
  grpc: PortClaim;
  peer: PortClaim | undefined;
  api: PortClaim | undefined;
  management: PortClaim | undefined;
}

export async function claimPorts(settings: Settings, lifecycle: Lifecycle): Promise<PortClaims> {
  const claim = async (setting: string, wanted: ListenAddress): Promise<PortClaim> => {
    const holder = createServer((socket) => socket.destroy());
    const address = await bind(holder, setting, wanted);
    const release = (): Promise<void> => new Promise((resolve) => holder.close(() => resolve()));
    lifecycle.onStop(release);
    return { address, release };
  };
  const { backend, grpcAddr, distAddr, apiAddr, mgmtAddr } = settings;
  return {
    grpc: await claim("grpc-addr", grpcAddr),
    peer: backend === "cluster" ? await claim("dist-addr", distAddr) : undefined,
    api: apiAddr === "off" ? undefined : await claim("api-addr", apiAddr),
    management: mgmtAddr === "off" ? undefined : await claim("mgmt-addr", mgmtAddr),
  };
}

/** The address settings, with the ports that were picked. */
export function boundAddresses({ grpc, peer, api, management }: PortClaims): Partial<Settings> {
  return {
    grpcAddr: grpc.address,
    ...(peer && { distAddr: peer.address }),
    ...(api && { apiAddr: api.address }),
    ...(management && { mgmtAddr: management.address }),
  };
}

/** What others should dial. */
export function advertisedAddresses(claims: PortClaims, settings: Settings): NodeAddresses {
  const advertised = (claim: PortClaim | undefined): string => {
    if (claim === undefined) return "";
    const { host, port } = claim.address;
    return formatAddress({
      host: settings.advertiseHost || (isWildcard(host) ? outwardHost(host) : host),
      port,
    });
  };
  return {
    grpc: settings.advertiseGrpcAddr || advertised(claims.grpc),
    peer: advertised(claims.peer),
    api: advertised(claims.api),
    management: advertised(claims.management),
  };
}

/** The first address that leaves this machine, IPv4 before IPv6. A link-local one means nothing elsewhere. */
function outwardHost(wildcard: string): string {
  const candidates = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, address }) => !internal && !/^(169\.254\.|fe80:)/.test(address));
  const chosen =
    candidates.find(({ family }) => family === "IPv4") ?? (wildcard === "::" ? candidates[0] : undefined);
  return chosen?.address ?? "127.0.0.1";
}
