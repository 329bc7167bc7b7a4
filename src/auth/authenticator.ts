import type { Log } from "../model/environment.js";
import { CacheError } from "../model/errors.js";
import { Access, ANONYMOUS_ACCESS, NO_ACCESS, SCOPES, type Grant, type Rule } from "./access.js";
import type { CertificateFacts } from "./certificates.js";
import type { Identity } from "./identity-file.js";
import { fingerprint } from "./tokens.js";

/** What a caller showed. */
export interface Credentials {
  token: string | undefined;
  /** Present only when `tls-ca` signed it. */
  certificate: CertificateFacts | undefined;
  remoteAddress: string;
}

/** An application's own check, asked about callers that the settings do not know. `undefined` refuses. */
export type Authenticate = (credentials: Credentials) => Grant | undefined | Promise<Grant | undefined>;

export type Verdict = Access | CacheError;

/** All that can change while a node runs. */
export interface Keyring {
  authTokens: readonly string[];
  peerTokens: readonly string[];
  /** `undefined` without `auth-config`. An empty list admits nobody. */
  identities: readonly Identity[] | undefined;
  /** Of this node's own certificate. */
  ownSubject: string | undefined;
}

export interface AuthenticatorOptions {
  allowAnonymous: boolean;
  /** Whether a CA is set, so that callers can show certificates. */
  mutualTls: boolean;
  peerNames: readonly string[];
  authenticate: Authenticate | undefined;
  log: Log;
}

const AUTHENTICATE_TIMEOUT_MS = 5_000;

const refusal = (message: string): CacheError => new CacheError("UNAUTHORIZED", message);
const NOT_LOOPBACK = refusal(
  "this node has no authentication configured, so it serves only loopback callers; " +
    "set auth-token, or allow-anonymous to serve everyone",
);
const NO_CREDENTIALS = refusal('credentials are needed: send "authorization: Bearer <token>"');
const NO_CERTIFICATE = refusal("a client certificate signed by this node's tls-ca is needed");
const UNKNOWN_CREDENTIALS = refusal("the token or certificate is not one that this node accepts");
const NOT_A_PEER = refusal(
  "the peer port accepts only nodes: give every node the same peer-token, or a certificate from tls-ca " +
    "that is issued for servers or named in peer-names",
);
const CHECK_FAILED = new CacheError("UNAVAILABLE", "the credentials could not be checked; try again");

function isLoopback(address: string): boolean {
  return address === "::1" || /^(::ffff:)?127\.\d+\.\d+\.\d+$/.test(address);
}

function sameGrant(a: Grant, b: Grant): boolean {
  const terms = (grant: Grant): string => JSON.stringify([grant.name, grant.scopes, grant.prefixes]);
  return terms(a) === terms(b);
}

/** Decides who a caller is, for every port. */
export class Authenticator {
  /** By the kind of credential and its fingerprint or name. */
  private known = new Map<string, Access>();
  private keyring!: Keyring;
  private readonly certified = new Access({ name: "certificate", scopes: SCOPES });

  constructor(
    keyring: Keyring,
    private readonly options: AuthenticatorOptions,
  ) {
    this.update(keyring);
  }

  /** Revokes what is gone or changed. The rest keeps its `Access`, and so its streams. */
  update(keyring: Keyring): void {
    const grants = new Map<string, Grant>();
    for (const token of keyring.peerTokens) {
      grants.set(`peer ${fingerprint(token)}`, { name: "peer", scopes: SCOPES });
    }
    for (const token of keyring.authTokens) {
      grants.set(`token ${fingerprint(token)}`, { name: "auth-token", scopes: SCOPES });
    }
    for (const { tokens, certificates, ...grant } of keyring.identities ?? []) {
      for (const name of certificates) grants.set(`certificate ${name}`, grant);
      for (const print of tokens.map(fingerprint)) {
        // A token that is listed with scopes has those and no more, wherever else it appears.
        grants.set(`token ${print}`, grant);
        grants.delete(`peer ${print}`);
      }
    }
    const before = this.known;
    this.keyring = keyring;
    this.known = new Map();
    for (const [key, grant] of grants) {
      const kept = before.get(key);
      this.known.set(key, kept && sameGrant(kept.grant, grant) ? kept : new Access(grant));
    }
    for (const [key, access] of before) if (this.known.get(key) !== access) access.revoke();
  }

  /** Whether, failing any authentication, callers from other machines are served too. */
  allowsAnonymous(): boolean {
    return this.options.allowAnonymous;
  }

  /** Whether any other node could be let in. */
  admitsPeers(): boolean {
    return this.keyring.peerTokens.length > 0 || this.options.mutualTls || !this.listsClients();
  }

  /** A promise only when the application's own function had to be asked. It never rejects. */
  admit(rule: Rule, credentials: Credentials): Verdict | Promise<Verdict> {
    if (rule === "open") return NO_ACCESS;
    if (rule === "peer") return this.identifyPeer(credentials);
    const judge = (verdict: Verdict): Verdict =>
      verdict instanceof Access && rule !== "identified" ? (verdict.checkScope(rule) ?? verdict) : verdict;
    const verdict = this.identifyClient(credentials);
    return verdict instanceof Promise ? verdict.then(judge) : judge(verdict);
  }

  private listsClients(): boolean {
    const { authTokens, identities } = this.keyring;
    return authTokens.length > 0 || identities !== undefined || this.options.authenticate !== undefined;
  }

  private identifyClient(credentials: Credentials): Verdict | Promise<Verdict> {
    const { token, certificate } = credentials;
    if (!this.listsClients()) {
      if (!this.options.mutualTls) return this.admitAnonymous(credentials);
      if (certificate) return this.certified;
      return this.options.allowAnonymous ? ANONYMOUS_ACCESS : NO_CERTIFICATE;
    }
    // A token, when one is sent, decides alone: a wrong one must not pass unnoticed behind a certificate.
    const access =
      token === undefined ? this.holderOf(certificate) : this.known.get(`token ${fingerprint(token)}`);
    if (access) return access;
    const refused = token === undefined && !certificate ? NO_CREDENTIALS : UNKNOWN_CREDENTIALS;
    const { authenticate } = this.options;
    return authenticate ? this.ask(authenticate, credentials, refused) : refused;
  }

  private identifyPeer(credentials: Credentials): Verdict {
    const { token, certificate } = credentials;
    const access = token === undefined ? undefined : this.known.get(`peer ${fingerprint(token)}`);
    if (access) return access;
    if (certificate && this.isNode(certificate)) return this.certified;
    const guarded = this.keyring.peerTokens.length > 0 || this.options.mutualTls || this.listsClients();
    return guarded ? NOT_A_PEER : this.admitAnonymous(credentials);
  }

  /** One CA often signs for nodes and clients alike, so its signature alone does not make a peer. */
  private isNode(certificate: CertificateFacts): boolean {
    const { peerNames } = this.options;
    if (peerNames.length > 0) return certificate.names.some((name) => peerNames.includes(name));
    if (this.holderOf(certificate)) return false;
    if (!this.listsClients() && this.keyring.peerTokens.length === 0) return true;
    return (
      certificate.forServers ||
      (certificate.subject !== "" && certificate.subject === this.keyring.ownSubject)
    );
  }

  private holderOf(certificate: CertificateFacts | undefined): Access | undefined {
    return certificate?.names.map((name) => this.known.get(`certificate ${name}`)).find(Boolean);
  }

  private admitAnonymous({ remoteAddress }: Credentials): Verdict {
    return this.options.allowAnonymous || isLoopback(remoteAddress) ? ANONYMOUS_ACCESS : NOT_LOOPBACK;
  }

  private async ask(
    authenticate: Authenticate,
    credentials: Credentials,
    refused: CacheError,
  ): Promise<Verdict> {
    let timer: NodeJS.Timeout | undefined;
    const timeout = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new DOMException("", "TimeoutError")), AUTHENTICATE_TIMEOUT_MS);
    });
    try {
      const grant = await Promise.race([authenticate(credentials), timeout]);
      if (!grant || grant.signal?.aborted) return refused;
      if (![grant.scopes, grant.prefixes ?? []].every(Array.isArray)) {
        throw new TypeError("a grant's scopes and prefixes must be lists");
      }
      return new Access(grant);
    } catch (error) {
      // Only the kind of error: its message may well quote the token.
      const kind = error instanceof Error ? error.name : typeof error;
      this.options.log.error({ error: kind }, "the authenticate function failed");
      return CHECK_FAILED;
    } finally {
      clearTimeout(timer);
    }
  }
}
