import { readFileSync } from "node:fs";
import { isIP, type Socket } from "node:net";
import { checkServerIdentity, connect, createSecureContext, type SecureContext } from "node:tls";
import {
  CallCredentials,
  Channel,
  ChannelCredentials,
  compressionAlgorithms,
  Metadata,
  status,
  type ChannelOptions,
  type experimental,
} from "@grpc/grpc-js";
// Loading nice-grpc is what makes grpc-js give up on a connection attempt.
import "nice-grpc";
import { CacheError, messageOf } from "../model/errors.js";
import { MAX_BATCH_BYTES, MIB } from "../model/limits.js";

/** A full batch, and room for the framing of its items. Both limits apply after inflation too. */
export const MAX_CLIENT_MESSAGE_BYTES = MAX_BATCH_BYTES + 4 * MIB;
export const MAX_PEER_MESSAGE_BYTES = 64 * MIB;

export const COMPRESSIONS = ["none", "gzip"] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** A function is asked before each call or stream, so a token can change under an open channel. */
export type TokenSource = string | (() => string | undefined | Promise<string | undefined>);

/** PEM text, or files that are read again for each new connection. */
export interface ClientTls {
  /** Left out, the CAs that Node trusts. */
  ca?: string | Buffer;
  cert?: string | Buffer;
  key?: string | Buffer;
  caFile?: string;
  certFile?: string;
  keyFile?: string;
  /** The name that servers' certificates must carry, when it is not the host that is dialled. */
  serverName?: string;
}

export interface OpenChannelOptions {
  /** Sets the limit on messages. The default is `client`. */
  plane?: "client" | "peer";
  token?: TokenSource;
  /** `true` is TLS with the CAs that Node trusts. A function is asked for each new connection. */
  tls?: boolean | ClientTls | (() => ClientTls);
  /** Applies to what this side sends. */
  compression?: Compression;
  /** Overrides of grpc-js options. */
  grpc?: ChannelOptions;
}

/**
 * Opens a channel to `host:port` on a connection of its own. Every call on it carries the token, whether
 * it is made through nice-grpc or grpc-js. Throws a CacheError when the token or TLS files are unusable.
 */
export function openChannel(address: string, options: OpenChannelOptions = {}): Channel {
  const maxMessageBytes = options.plane === "peer" ? MAX_PEER_MESSAGE_BYTES : MAX_CLIENT_MESSAGE_BYTES;
  // The scheme keeps a host that is called "unix" or "dns" from being taken for one.
  return new Channel(`dns:${address}`, new LinkCredentials(address, options), {
    "grpc.max_receive_message_length": maxMessageBytes,
    "grpc.max_send_message_length": maxMessageBytes,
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
    ...options.grpc,
  });
}

/** grpc-js would quote an illegal header value in its error. */
function authorization(token: string): string {
  if (/^[!-~]+$/.test(token)) return `Bearer ${token}`;
  throw new CacheError(
    "BAD_REQUEST",
    "a token is made of visible ASCII characters, with no spaces or line ends",
  );
}

function bearerCredentials(source: TokenSource | undefined): CallCredentials {
  if (source === undefined || source === "") return CallCredentials.createEmpty();
  if (typeof source === "string") authorization(source);
  const generate = async (): Promise<Metadata> => {
    const token = typeof source === "string" ? source : await source();
    const metadata = new Metadata();
    if (token) metadata.set("authorization", authorization(token));
    return metadata;
  };
  return CallCredentials.createFromMetadataGenerator((_, callback) => {
    generate().then(
      (metadata) => callback(null, metadata),
      (error) => callback(Object.assign(new Error(messageOf(error)), { code: status.UNAUTHENTICATED })),
    );
  });
}

interface LoadedTls {
  secureContext: SecureContext;
  serverName: string | undefined;
}

function loadTls(source: true | ClientTls | (() => ClientTls)): LoadedTls {
  try {
    const tls = source === true ? {} : typeof source === "function" ? source() : source;
    const [ca, cert, key] = (["ca", "cert", "key"] as const).map((part) => {
      const path = tls[`${part}File`];
      const pem = path === undefined ? tls[part] : readFileSync(path);
      if (pem === undefined || pem.includes("-----END ")) return pem;
      throw new Error(
        path ? `${path} is not a PEM file` : `${part} must be PEM text; give a path as ${part}File`,
      );
    });
    if (!cert !== !key) throw new Error("a certificate and its key must be given together");
    return { secureContext: createSecureContext({ ca, cert, key }), serverName: tls.serverName };
  } catch (cause) {
    throw new CacheError("BAD_REQUEST", `tls: ${messageOf(cause)}`, { cause });
  }
}

/** The credentials that grpc-js ships can neither carry a token without TLS nor keep a last good pair. */
class LinkCredentials extends ChannelCredentials {
  private readonly host: string;
  private readonly bearer: CallCredentials;
  private readonly source: OpenChannelOptions["tls"];
  private lastGood: LoadedTls | undefined;

  constructor(address: string, { token, tls }: OpenChannelOptions) {
    super();
    this.host = address.replace(/:\d+$/, "").replace(/^\[(.*)\]$/, "$1");
    this.bearer = bearerCredentials(token);
    this.source = tls;
    this.lastGood = tls ? loadTls(tls) : undefined;
  }

  _isSecure(): boolean {
    return this.lastGood !== undefined;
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
    if (!this.source || !this.lastGood) return Promise.resolve({ socket, secure: false });
    try {
      this.lastGood = loadTls(this.source);
    } catch {
      // The files are in the middle of a rotation; the last good pair still works.
    }
    const { secureContext, serverName = this.host } = this.lastGood;
    return new Promise((resolve, reject) => {
      const secured = connect({
        socket,
        secureContext,
        ALPNProtocols: ["h2"],
        servername: isIP(serverName) ? undefined : serverName,
        checkServerIdentity: (_, certificate) => checkServerIdentity(serverName, certificate),
      });
      secured.once("secureConnect", () => resolve({ socket: secured, secure: true }));
      secured.on("error", reject);
      secured.once("close", () => reject(new Error("the connection closed during the TLS handshake")));
    });
  }
}
