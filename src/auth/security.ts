import { X509Certificate } from "node:crypto";
import { SILENT_LOG, type Log } from "../model/environment.js";
import { CacheError } from "../model/errors.js";
import { Authenticator, type Authenticate, type Keyring } from "./authenticator.js";
import { watchTlsFiles, type ServerTls, type TlsMaterial } from "./certificates.js";
import { doubtsAbout, parseIdentityFile } from "./identity-file.js";
import { Reloading, type ReloadOptions } from "./reloading.js";
import { isToken, parseTokenFile, TOKEN_FORM } from "./tokens.js";

export const TLS_CLIENT_AUTH_MODES = ["optional", "require"] as const;

/** Each is the setting of the same name. The files are followed while the node runs. */
export interface SecurityOptions {
  authToken?: readonly string[];
  authTokenFile?: string;
  authConfig?: string;
  peerToken?: readonly string[];
  peerTokenFile?: string;
  peerNames?: readonly string[];
  allowAnonymous?: boolean;
  tlsCert?: string;
  tlsKey?: string;
  tlsCa?: string;
  tlsClientAuth?: (typeof TLS_CLIENT_AUTH_MODES)[number];
  authenticate?: Authenticate;
  log?: Log;
  reloadIntervalMs?: number;
}

/** One node's credentials, shared by its four listeners and its links to peers. */
export interface Security {
  authenticator: Authenticator;
  tls: ServerTls | undefined;
  /** What this node shows to its peers, in the form that `openChannel` takes. */
  peerCredentials: { token: () => string | undefined; tls: (() => TlsMaterial) | undefined };
  close(): void;
}

const RELOAD_INTERVAL_MS = 500;

function checkOptions(options: SecurityOptions): void {
  const refuse = (message: string): never => {
    throw new CacheError("BAD_REQUEST", message);
  };
  if (options.authToken?.every(isToken) === false) refuse(`auth-token: ${TOKEN_FORM}`);
  if (options.peerToken?.every(isToken) === false) refuse(`peer-token: ${TOKEN_FORM}`);
  if (!options.tlsCert !== !options.tlsKey) refuse("tls-cert and tls-key must be given together");
  if (options.tlsCa && !options.tlsCert) refuse("tls-ca needs tls-cert and tls-key");
  if (options.tlsClientAuth === "require" && !options.tlsCa) refuse("tls-client-auth: require needs tls-ca");
  if (options.peerNames?.length && !options.tlsCa) refuse("peer-names needs tls-ca");
}

/** Throws a CacheError that names the setting or the file when something cannot be used. */
export function openSecurity(options: SecurityOptions = {}): Security {
  checkOptions(options);
  const log = options.log ?? SILENT_LOG;
  const reload: ReloadOptions = { log, intervalMs: options.reloadIntervalMs ?? RELOAD_INTERVAL_MS };
  const followed: Pick<Reloading<unknown>, "onChange" | "close">[] = [];
  const close = (): void => followed.forEach((files) => files.close());
  const keep = <T>(files: Reloading<T>): Reloading<T> => (followed.push(files), files);
  const follow = <T>(
    path: string | undefined,
    parse: (bytes: Buffer, path: string) => T,
  ): Reloading<T> | undefined =>
    path ? keep(new Reloading([path], ([bytes]) => parse(bytes, path), reload)) : undefined;

  try {
    const authTokenFile = follow(options.authTokenFile, parseTokenFile);
    const peerTokenFile = follow(options.peerTokenFile, parseTokenFile);
    const identityFile = follow(options.authConfig, (bytes, file) => {
      const identities = parseIdentityFile(bytes, file);
      for (const doubt of doubtsAbout(identities)) log.warn({ file }, doubt);
      return identities;
    });
    const { tlsCert: certFile, tlsKey: keyFile } = options;
    const caFile = options.tlsCa || undefined;
    const material =
      certFile && keyFile ? keep(watchTlsFiles({ certFile, keyFile, caFile }, reload)) : undefined;

    const readKeyring = (): Keyring => {
      const authTokens = [...(authTokenFile?.current ?? []), ...(options.authToken ?? [])];
      const peerTokens = [...(peerTokenFile?.current ?? []), ...(options.peerToken ?? [])];
      return {
        authTokens,
        peerTokens: peerTokens.length > 0 ? peerTokens : authTokens,
        identities: identityFile?.current,
        ownSubject: material && new X509Certificate(material.current.cert).subject,
      };
    };
    let keyring = readKeyring();
    const authenticator = new Authenticator(keyring, {
      allowAnonymous: options.allowAnonymous ?? false,
      mutualTls: caFile !== undefined,
      peerNames: options.peerNames ?? [],
      authenticate: options.authenticate,
      log,
    });
    for (const files of followed) files.onChange(() => authenticator.update((keyring = readKeyring())));

    return {
      authenticator,
      tls: material && { material, requireClientCertificate: options.tlsClientAuth === "require" },
      peerCredentials: { token: () => keyring.peerTokens.at(0), tls: material && (() => material.current) },
      close,
    };
  } catch (error) {
    close();
    throw error;
  }
}
