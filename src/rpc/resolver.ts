import type { ChannelOptions, experimental } from "@grpc/grpc-js";
import { messageOf } from "../model/errors.js";
import { clearTimeout, setTimeout } from "../model/real-timers.js";
import { statusOf } from "./errors.js";
import { splitAddress } from "./link.js";
import { lookUp } from "./lookup.js";

export const SCHEME = "hypercache";
/** The channel option that holds an AbortSignal, which destroys the channel's sockets. */
export const SIGNAL_OPTION = "hypercache.signal";

const MIN_INTERVAL_MS = 1_000;

/**
 * Tells grpc-js the addresses of `hypercache:host:port`. Its own resolver does not say why a look-up failed,
 * and begins a slow one anew for each channel.
 */
export class Resolver implements experimental.Resolver {
  private pending: NodeJS.Timeout | undefined = undefined;
  private waitMs = 0;

  constructor(
    private readonly target: experimental.GrpcUri,
    private readonly listener: experimental.ResolverListener,
    private readonly options: ChannelOptions,
  ) {}

  static getDefaultAuthority(target: experimental.GrpcUri): string {
    return target.path;
  }

  updateResolution(): void {
    this.pending ??= setTimeout(() => void this.resolve(), this.waitMs).unref();
    this.waitMs = MIN_INTERVAL_MS;
  }

  destroy(): void {
    clearTimeout(this.pending);
    this.pending = undefined;
    this.waitMs = 0;
  }

  private async resolve(): Promise<void> {
    const { pending } = this;
    const { host, port } = splitAddress(this.target.path);
    // grpc-js hands an address to `net.connect` as its options. Nothing else reaches a socket that is still
    // connecting, which would keep the process alive for minutes after its channel was closed.
    const signal = this.options[SIGNAL_OPTION] as AbortSignal;
    const result = await lookUp(host).then(
      (ips) => ({ ok: true, value: ips.map((ip) => ({ addresses: [{ host: ip, port, signal }] })) }),
      (thrown) => ({ ok: false, error: { code: statusOf("UNAVAILABLE"), details: messageOf(thrown) } }),
    );
    if (this.pending !== pending) return;
    this.pending = undefined;
    this.listener(result as Parameters<experimental.ResolverListener>[0], {}, null, "");
  }
}
