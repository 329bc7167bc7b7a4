/** The grpc-js channels of the client, the peers and the command line. */
import type { Socket } from "node:net";
import { type ConnectionOptions, connect } from "node:tls";
import * as grpcJs from "@grpc/grpc-js";
import { messageOf } from "../model/errors.js";
import { MIB } from "../model/limits.js";
import { LinkSecurity, type LinkOptions, MAX_CLIENT_MESSAGE_BYTES } from "./link.js";
import { Resolver, SCHEME, SIGNAL_OPTION } from "./resolver.js";

export type Grpc = typeof grpcJs;

export interface ChannelSettings extends LinkOptions {
  /** In place of `token` and `tls`, for channels that share their last good certificates. */
  security?: LinkSecurity;
  /** A name that resolved to the address, which the server's certificate may carry instead. */
  alias?: string;
  /** Either way. The default suits CacheService. */
  maxMessageBytes?: number;
  overrides?: grpcJs.ChannelOptions;
  /** Another copy of grpc-js to make the channel with. */
  grpc?: Grpc;
}

const CHANNEL_OPTIONS: grpcJs.ChannelOptions = {
  // The default backoff grows to two minutes; a restarted node should be found within a second.
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1_000,
  // Where nice-grpc is loaded, it turns this one into the time allowed for connecting.
  "grpc.min_reconnect_backoff_ms": 3_000,
  // Without pings a half-open connection looks healthy for ever.
  "grpc.keepalive_time_ms": 5_000,
  "grpc.keepalive_timeout_ms": 5_000,
  "grpc.keepalive_permit_without_calls": 1,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.enable_http_proxy": 0,
  // Transparent retries would buffer streams, and could repeat a write after its deadline.
  "grpc.enable_retries": 0,
  "grpc.enable_channelz": 0,
  // For replies only. Node reads nothing from a socket while it has a write under way there, so two ends that
  // may each send more than the socket's buffers hold can wait for each other for ever. Listeners must
  // therefore keep HTTP/2's 64 KiB for requests. Loopback's buffers are large enough to hide this.
  "grpc-node.flow_control_window": 4 * MIB,
};

/**
 * Opens a channel to `host:port` on a connection of its own. Every call on it carries the token, whether
 * it is made through nice-grpc or grpc-js. Closing it destroys its sockets at once, with any calls that are
 * still on them. Throws a CacheError when the token or TLS files are unusable.
 */
export function openChannel(address: string, settings: ChannelSettings = {}): grpcJs.Channel {
  const { grpc = grpcJs, security = new LinkSecurity(settings), alias } = settings;
  const { maxMessageBytes = MAX_CLIENT_MESSAGE_BYTES } = settings;
  const sockets = new AbortController();
  const credentials = credentialsOf(grpc, security, () => security.handshakeWith(address, alias));
  grpc.experimental.registerResolver(SCHEME, Resolver);
  const channel = new grpc.Channel(`${SCHEME}:${address}`, credentials, {
    ...CHANNEL_OPTIONS,
    "grpc.max_receive_message_length": maxMessageBytes,
    "grpc.max_send_message_length": maxMessageBytes,
    ...(settings.compression === "gzip" && {
      "grpc.default_compression_algorithm": grpc.compressionAlgorithms.gzip,
    }),
    ...settings.overrides,
    [SIGNAL_OPTION]: sockets.signal,
  });
  // By itself grpc-js says goodbye and waits, and a frozen node never replies.
  const close = channel.close.bind(channel);
  channel.close = () => {
    close();
    sockets.abort();
  };
  return channel;
}

/** The credentials that grpc-js ships can neither carry a token without TLS nor keep a last good pair. */
function credentialsOf(
  grpc: Grpc,
  security: LinkSecurity,
  handshake: () => ConnectionOptions | undefined,
): grpcJs.ChannelCredentials {
  const bearer = grpc.CallCredentials.createFromMetadataGenerator((_, callback) => {
    security.authorization().then(
      (value) => callback(null, grpc.Metadata.fromHttp2Headers(value ? { authorization: value } : {})),
      (error) => callback(Object.assign(new Error(messageOf(error)), { code: grpc.status.UNAUTHENTICATED })),
    );
  });
  class LinkCredentials extends grpc.ChannelCredentials {
    _isSecure(): boolean {
      return security.usesTls;
    }

    _equals(other: grpcJs.ChannelCredentials): boolean {
      return other === this;
    }

    _createSecureConnector(): grpcJs.experimental.SecureConnector {
      return {
        connect: (socket) => secure(socket, handshake()),
        waitForReady: () => Promise.resolve(),
        getCallCredentials: () => bearer,
        destroy: () => undefined,
      };
    }
  }
  return new LinkCredentials();
}

function secure(
  socket: Socket,
  handshake: ConnectionOptions | undefined,
): Promise<grpcJs.experimental.SecureConnectResult> {
  // Closing the channel is an error to its sockets, which may by then have no other listener.
  socket.on("error", () => undefined);
  if (handshake === undefined) return Promise.resolve({ socket, secure: false });
  return new Promise((resolve, reject) => {
    const secured = connect({ socket, ...handshake });
    secured.once("secureConnect", () => resolve({ socket: secured, secure: true }));
    secured.on("error", reject);
    secured.once("close", () => reject(new Error("the connection closed during the TLS handshake")));
  });
}
