import type { Socket } from "node:net";
import { connect } from "node:tls";
import {
  CallCredentials,
  Channel,
  ChannelCredentials,
  compressionAlgorithms,
  Metadata,
  status,
  type experimental,
} from "@grpc/grpc-js";
// Loading nice-grpc is what makes grpc-js give up on a connection attempt.
import "nice-grpc";
import { messageOf } from "../model/errors.js";
import { MIB } from "../model/limits.js";
import { LinkSecurity, type LinkOptions, MAX_CLIENT_MESSAGE_BYTES } from "./link.js";

/**
 * Opens a channel to `host:port` on a connection of its own. Every call on it carries the token, whether
 * it is made through nice-grpc or grpc-js. Throws a CacheError when the token or TLS files are unusable.
 */
export function openChannel(address: string, options: LinkOptions = {}): Channel {
  // The scheme keeps a host that is called "unix" or "dns" from being taken for one.
  return new Channel(`dns:${address}`, new LinkCredentials(address, options), {
    "grpc.max_receive_message_length": MAX_CLIENT_MESSAGE_BYTES,
    "grpc.max_send_message_length": MAX_CLIENT_MESSAGE_BYTES,
    // The default backoff grows to two minutes; a restarted node should be found within a second.
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 1_000,
    "grpc.dns_min_time_between_resolutions_ms": 1_000,
    // nice-grpc turns this one into the time allowed for connecting.
    "grpc.min_reconnect_backoff_ms": 3_000,
    // Without pings a half-open connection looks healthy for ever.
    "grpc.keepalive_time_ms": 5_000,
    "grpc.keepalive_timeout_ms": 5_000,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.enable_http_proxy": 0,
    // Transparent retries would buffer streams, and could repeat a write after its deadline.
    "grpc.enable_retries": 0,
    "grpc.service_config_disable_resolution": 1,
    "grpc.enable_channelz": 0,
    "grpc-node.flow_control_window": 4 * MIB,
    ...(options.compression === "gzip" && {
      "grpc.default_compression_algorithm": compressionAlgorithms.gzip,
    }),
  });
}

/** The credentials that grpc-js ships can neither carry a token without TLS nor keep a last good pair. */
class LinkCredentials extends ChannelCredentials {
  private readonly security: LinkSecurity;
  private readonly bearer: CallCredentials;

  constructor(
    private readonly address: string,
    private readonly options: LinkOptions,
  ) {
    super();
    this.security = new LinkSecurity(options);
    this.bearer = options.token ? bearerCredentials(this.security) : CallCredentials.createEmpty();
  }

  _isSecure(): boolean {
    return Boolean(this.options.tls);
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: (socket) => this.secure(socket),
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => this.bearer,
      destroy: () => undefined,
    };
  }

  private secure(socket: Socket): Promise<experimental.SecureConnectResult> {
    const handshake = this.security.handshakeWith(this.address);
    if (handshake === undefined) return Promise.resolve({ socket, secure: false });
    return new Promise((resolve, reject) => {
      const secured = connect({ socket, ...handshake });
      secured.once("secureConnect", () => resolve({ socket: secured, secure: true }));
      secured.on("error", reject);
      secured.once("close", () => reject(new Error("the connection closed during the TLS handshake")));
    });
  }
}

function bearerCredentials(security: LinkSecurity): CallCredentials {
  return CallCredentials.createFromMetadataGenerator((_, callback) => {
    security.authorization().then(
      (value) => callback(null, Metadata.fromHttp2Headers(value ? { authorization: value } : {})),
      (error) => callback(Object.assign(new Error(messageOf(error)), { code: status.UNAUTHENTICATED })),
    );
  });
}
