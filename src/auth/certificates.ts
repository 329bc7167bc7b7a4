import { createPrivateKey, X509Certificate, type KeyObject } from "node:crypto";
import type { Socket } from "node:net";
import { createSecureContext, TLSSocket } from "node:tls";
import { messageOf } from "../model/errors.js";
import { decodeText, fileError } from "./text-file.js";
import { Reloading, type ReloadOptions } from "./reloading.js";

/** PEM text. */
export interface TlsMaterial {
  cert: string;
  key: string;
  ca: string | undefined;
}

export interface ServerTls {
  material: Reloading<TlsMaterial>;
  /** With a CA, a certificate is always asked for. This says whether the handshake fails without one. */
  requireClientCertificate: boolean;
}

/** What a verified certificate says of its holder. */
export interface CertificateFacts {
  /** The common name, then the DNS, URI and e-mail alternative names. */
  names: string[];
  subject: string;
  /** Whether it was expressly issued for servers, as a node's is. */
  forServers: boolean;
}

const SERVER_AUTH_OID = "1.3.6.1.5.5.7.3.1";

function describeCertificate(certificate: X509Certificate): CertificateFacts {
  const commonNames = [certificate.toLegacyObject().subject?.CN ?? []].flat();
  // Node writes a name that holds a comma or a quote as a JSON string, with its commas escaped.
  const alternativeNames = (certificate.subjectAltName ?? "").split(", ").flatMap((entry) => {
    const name = /^(?:DNS|URI|email):(.+)$/s.exec(entry)?.[1];
    if (name === undefined) return [];
    return name.startsWith('"') ? (JSON.parse(name) as string) : name;
  });
  return {
    names: [...commonNames, ...alternativeNames],
    subject: certificate.subject ?? "",
    forServers: certificate.keyUsage?.includes(SERVER_AUTH_OID) ?? false,
  };
}

/** `undefined` unless the caller showed a certificate that the CA signed. */
export function verifiedCertificate(socket: Socket): CertificateFacts | undefined {
  if (!(socket instanceof TLSSocket) || !socket.authorized) return undefined;
  const { raw } = socket.getPeerCertificate();
  return raw ? describeCertificate(new X509Certificate(raw)) : undefined;
}

/** Node skips what it cannot read in a bundle, which would turn a damaged CA file into silent refusals. */
function parseCertificates(pem: string, path: string): X509Certificate[] {
  const blocks = pem.split(/(?=-----BEGIN CERTIFICATE-----)/).filter((part) => part.includes("BEGIN CERT"));
  if (blocks.length === 0) throw fileError(path, "the file holds no PEM certificate");
  return blocks.map((block, index) => {
    try {
      return new X509Certificate(block);
    } catch {
      throw fileError(path, `certificate ${index + 1} is damaged or cut short`);
    }
  });
}

function parseKey(pem: string, path: string): KeyObject {
  if (pem.includes("ENCRYPTED")) throw fileError(path, "the key has a passphrase; store it without one");
  try {
    return createPrivateKey(pem);
  } catch {
    throw fileError(path, "the file holds no PEM private key");
  }
}

/** The three files change as one: a new certificate waits until its key is there too. */
export function watchTlsFiles(
  { certFile, keyFile, caFile }: { certFile: string; keyFile: string; caFile: string | undefined },
  options: ReloadOptions,
): Reloading<TlsMaterial> {
  const paths = caFile === undefined ? [certFile, keyFile] : [certFile, keyFile, caFile];
  const parse = (contents: Buffer[]): TlsMaterial => {
    const [cert, key, ca] = contents.map((bytes, index) => decodeText(bytes, paths[index]));
    const [leaf] = parseCertificates(cert, certFile);
    if (!leaf.checkPrivateKey(parseKey(key, keyFile))) {
      throw fileError(keyFile, `this is not the key of the certificate in ${certFile}`);
    }
    if (Date.parse(leaf.validTo) < Date.now()) {
      throw fileError(certFile, `the certificate expired on ${leaf.validTo}`);
    }
    if (caFile !== undefined) parseCertificates(ca, caFile);
    try {
      createSecureContext({ cert, key, ca });
    } catch (error) {
      throw fileError(certFile, messageOf(error));
    }
    return { cert, key, ca };
  };
  return new Reloading(paths, parse, options);
}

/** The options of a TLS server that are fixed when it is made. */
export function handshakeOptions(tls: ServerTls): { requestCert: boolean; rejectUnauthorized: boolean } {
  return {
    requestCert: tls.material.current.ca !== undefined,
    rejectUnauthorized: tls.requireClientCertificate,
  };
}
