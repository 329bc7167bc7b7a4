/** The limits, tokens and certificates of the calling end of a link. */
import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import {
  checkServerIdentity,
  type ConnectionOptions,
  createSecureContext,
  type SecureContext,
} from "node:tls";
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

export interface LinkOptions {
  token?: TokenSource;
  /** `true` is TLS with the CAs that Node trusts. A function is asked for each new connection. */
  tls?: boolean | ClientTls | (() => ClientTls);
  /** Applies to what this side sends. */
  compression?: Compression;
}

/** The token and the certificates that a caller shows. */
export class LinkSecurity {
  private lastGood: LoadedTls | undefined;

  /** Throws a CacheError when the token or the TLS files are unusable. */
  constructor(private readonly options: LinkOptions) {
    if (typeof options.token === "string") bearer(options.token);
    this.lastGood = options.tls ? loadTls(options.tls) : undefined;
  }

  get usesTls(): boolean {
    return this.lastGood !== undefined;
  }

  /** The `authorization` header of a new call. */
  async authorization(): Promise<string | undefined> {
    const { token } = this.options;
    return bearer(typeof token === "function" ? await token() : token);
  }

  /** For a new connection; undefined without TLS. Unless a `serverName` is set, `alias` will do for the host. */
  handshakeWith(address: string, alias?: string): ConnectionOptions | undefined {
    if (!this.options.tls || !this.lastGood) return undefined;
    try {
      this.lastGood = loadTls(this.options.tls);
    } catch {
      // The files are in the middle of a rotation; the last good pair still works.
    }
    const { secureContext, serverName } = this.lastGood;
    const host = serverName ?? splitAddress(address).host;
    const name = serverName ?? alias ?? host;
    return {
      secureContext,
      ALPNProtocols: ["h2"],
      servername: isIP(name) ? undefined : name,
      checkServerIdentity: (_, certificate) =>
        checkServerIdentity(host, certificate) && checkServerIdentity(name, certificate),
    };
  }
}

export function splitAddress(address: string): { host: string; port: number } {
  const colon = address.lastIndexOf(":");
  return {
    host: address.slice(0, colon).replace(/^\[(.*)\]$/, "$1"),
    port: Number(address.slice(colon + 1)),
  };
}

/** The layers below would quote an illegal header value in their errors. */
function bearer(token: string | undefined): string | undefined {
  if (!token) return undefined;
  if (/^[!-~]+$/.test(token)) return `Bearer ${token}`;
  throw new CacheError(
    "BAD_REQUEST",
    "a token is made of visible ASCII characters, with no spaces or line ends",
  );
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
