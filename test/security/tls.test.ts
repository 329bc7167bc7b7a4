import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { openSecurity } from "../../src/auth/security.js";
import { SILENT_LOG } from "../../src/model/environment.js";
import { openChannel } from "../../src/rpc/channel.js";
import { createAuthority, scratchDirectory, type Issued } from "../support/certificates.js";
import { eventually } from "../support/eventually.js";
import { hasTool } from "../support/tools.js";
import { lastingAddress, openStream, startEcho } from "./echo.js";

describe.skipIf(!hasTool("openssl"))("TLS", () => {
  const directory = scratchDirectory();
  const authConfig = directory.path("auth.yaml");
  let ca: ReturnType<typeof createAuthority>;
  let otherCa: typeof ca;
  let server: { tlsCert: string; tlsKey: string };
  let node: Issued;
  const showing = (issued?: Issued) => ({ tls: { caFile: ca.caFile, ...issued } });

  beforeAll(() => {
    ca = createAuthority(directory);
    otherCa = createAuthority(directory, "other");
    node = ca.node("n1");
    server = { tlsCert: node.certFile, tlsKey: node.keyFile };
    const identity = { name: "billing", certificate: ["billing", "spiffe://test/billing"], scopes: "read" };
    writeFileSync(authConfig, JSON.stringify({ identities: [identity] }));
  });
  afterAll(directory.remove);

  test("a client checks the server's issuer and name", async () => {
    const { whoAmI } = await startEcho(server);
    expect(await whoAmI({ tls: { ca: readFileSync(ca.caFile) } })).toBe("anonymous");
    expect(await whoAmI({ tls: { caFile: ca.caFile, serverName: "localhost" } })).toBe("anonymous");
    expect(await whoAmI({ tls: { caFile: ca.caFile, serverName: "other.test" } })).toBe("UNAVAILABLE");
    expect(await whoAmI({ tls: { caFile: otherCa.caFile } })).toBe("UNAVAILABLE");
    expect(await whoAmI({ tls: true })).toBe("UNAVAILABLE");
    expect(await whoAmI()).toBe("UNAVAILABLE");
  });

  test("with only a CA, its certificates are the credentials", async () => {
    const { whoAmI } = await startEcho({ ...server, tlsCa: ca.caFile });
    expect(await whoAmI(showing(ca.client("anyone")))).toBe("certificate");
    expect(await whoAmI(showing(otherCa.client("anyone")))).toBe("UNAUTHENTICATED");
    expect(await whoAmI(showing())).toBe("UNAUTHENTICATED");
  });

  test("a name in a certificate is an identity only when the CA signed it", async () => {
    const { whoAmI } = await startEcho({ ...server, tlsCa: ca.caFile, authConfig });
    expect(await whoAmI(showing(ca.client("billing")))).toBe("billing");
    expect(await whoAmI(showing(ca.client("x", ["subjectAltName=URI:spiffe://test/billing"])))).toBe(
      "billing",
    );
    expect(await whoAmI(showing(ca.client("unlisted")))).toBe("UNAUTHENTICATED");
    expect(await whoAmI(showing(otherCa.client("billing")))).toBe("UNAUTHENTICATED");
  });

  test("a token is enough unless a certificate is required", async () => {
    const settings = { ...server, tlsCa: ca.caFile, authToken: ["root"] };
    expect(await (await startEcho(settings)).whoAmI({ ...showing(), token: "root" })).toBe("auth-token");
    const { whoAmI } = await startEcho({ ...settings, tlsClientAuth: "require" });
    expect(await whoAmI({ ...showing(), token: "root" })).toBe("UNAVAILABLE");
    expect(await whoAmI({ ...showing(ca.client("any")), token: "root" })).toBe("auth-token");
  });

  test("a client's certificate does not open the peer plane, listed or no longer listed", async () => {
    const settings = { ...server, tlsCa: ca.caFile, authConfig };
    const { whoAmI } = await startEcho(settings, { plane: "peer" });
    expect(await whoAmI(showing(ca.node("n2")))).toBe("certificate");
    for (const issued of [
      ca.client("billing"),
      ca.node("billing"),
      ca.client("revoked", []),
      otherCa.node("n1"),
    ]) {
      expect(await whoAmI(showing(issued))).toBe("UNAUTHENTICATED");
    }
    const named = await startEcho({ ...settings, peerNames: ["n1"] }, { plane: "peer" });
    expect(await named.whoAmI(showing(node))).toBe("certificate");
    expect(await named.whoAmI(showing(ca.node("n2")))).toBe("UNAUTHENTICATED");
  });

  test("a server takes up a new pair only once it is whole, and open streams live on", async () => {
    const live = { tlsCert: directory.path("live.crt"), tlsKey: directory.path("live.key") };
    copyFileSync(node.certFile, live.tlsCert);
    copyFileSync(node.keyFile, live.tlsKey);
    const errors: unknown[] = [];
    const log = { ...SILENT_LOG, error: (fields: object) => errors.push(fields) };
    const { whoAmI, client } = await startEcho({ ...live, log });
    const stream = await openStream(client(showing()));

    const next = otherCa.node("n1");
    copyFileSync(next.certFile, live.tlsCert);
    await eventually(() => expect(JSON.stringify(errors)).toContain("not the key of the certificate"));
    expect(await whoAmI(showing())).toBe("anonymous");
    copyFileSync(next.keyFile, live.tlsKey);
    await eventually(async () => expect(await whoAmI({ tls: { caFile: otherCa.caFile } })).toBe("anonymous"));
    stream.hangUp();
    expect(await stream.ended).toBe("OK");
  });

  test("a client reads its files again when it reconnects, and keeps the last good pair", async () => {
    const live = { certFile: directory.path("client.crt"), keyFile: directory.path("client.key") };
    const install = (issued: Issued) => {
      copyFileSync(issued.certFile, live.certFile);
      copyFileSync(issued.keyFile, live.keyFile);
    };
    const settings = { ...server, tlsCa: ca.caFile, authConfig };
    let echo = await startEcho(settings, { address: await lastingAddress() });
    install(ca.client("unlisted"));
    const client = echo.client(showing(live));
    await expect(client.whoAmI(Buffer.alloc(0))).rejects.toThrow("UNAUTHENTICATED");
    for (const change of [() => install(ca.client("billing")), () => writeFileSync(live.keyFile, "")]) {
      change();
      await echo.listener.close(0);
      echo = await startEcho(settings, { address: echo.listener.address });
      await eventually(async () => expect(String(await client.whoAmI(Buffer.alloc(0)))).toBe("billing"));
    }
  });

  test("files that cannot serve are refused by name", () => {
    expect(() => openSecurity({ tlsCert: node.certFile })).toThrow(
      "tls-cert and tls-key must be given together",
    );
    expect(() => openSecurity({ ...server, tlsKey: node.certFile })).toThrow("holds no PEM private key");
    expect(() => openSecurity({ ...server, tlsCa: authConfig })).toThrow(
      `${authConfig}: the file holds no PEM`,
    );
    expect(() => openChannel("127.0.0.1:0", { tls: { ca: ca.caFile } })).toThrow("give a path as caFile");
  });
});
