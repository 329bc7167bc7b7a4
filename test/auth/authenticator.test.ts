import { rmSync, writeFileSync } from "node:fs";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { Access, type Rule, type Scope } from "../../src/auth/access.js";
import type { Credentials } from "../../src/auth/authenticator.js";
import { openSecurity, type SecurityOptions } from "../../src/auth/security.js";
import { SILENT_LOG } from "../../src/model/environment.js";
import { newOperation, OPERATION_KINDS } from "../../src/model/operation.js";
import { scratchDirectory } from "../support/certificates.js";

const directory = scratchDirectory();
afterAll(directory.remove);

function open(options: SecurityOptions) {
  const errors: string[] = [];
  const log = { ...SILENT_LOG, error: (fields: object) => errors.push(JSON.stringify(fields)) };
  const security = openSecurity({ reloadIntervalMs: 10, log, ...options });
  onTestFinished(() => security.close());
  const admit = async (rule: Rule, shown: Partial<Credentials>) =>
    security.authenticator.admit(rule, {
      token: undefined,
      certificate: undefined,
      remoteAddress: "127.0.0.1",
      ...shown,
    });
  const verdict = async (rule: Rule, shown: Partial<Credentials> = {}) => {
    const result = await admit(rule, shown);
    return result instanceof Access ? result.name : result.code;
  };
  return { security, admit, verdict, errors };
}

function identityFile(name: string, ...identities: object[]) {
  writeFileSync(directory.path(name), JSON.stringify({ identities }));
  return directory.path(name);
}

describe("access", () => {
  const allowed = (...scopes: Scope[]) =>
    OPERATION_KINDS.filter(
      (kind) => !new Access({ name: "a", scopes }).checkOperation(newOperation(kind, "k")),
    );

  test("an operation that reveals and changes a key needs both scopes", () => {
    expect(allowed("read")).toEqual(["get"]);
    expect(allowed("write")).toEqual(["set", "delete", "touch"]);
    expect(allowed("admin")).toEqual([]);
    expect(allowed("read", "write")).toEqual(OPERATION_KINDS);
  });

  test("a reader cannot take a lease", () => {
    const leased = { ...newOperation("get", "k"), leaseMs: 1 };
    expect(new Access({ name: "a", scopes: ["read"] }).checkOperation(leased)?.code).toBe("FORBIDDEN");
  });

  test("a range must lie wholly inside one prefix, whatever the scopes", () => {
    const access = new Access({ name: "a", scopes: ["read", "write", "admin"], prefixes: ["a:", "b:"] });
    const ranges = ["", "a", "A:", "a:", "b:1"];
    expect(ranges.filter((prefix) => !access.checkPrefix("read", prefix))).toEqual(["a:", "b:1"]);
  });
});

describe("with no authentication", () => {
  test.each(["read", "admin", "peer"] as const)("%s is for loopback callers alone", async (rule) => {
    const { admit, verdict } = open({});
    for (const remoteAddress of ["127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1"]) {
      expect(await verdict(rule, { remoteAddress })).toBe("anonymous");
    }
    for (const remoteAddress of ["192.0.2.1", "::ffff:192.0.2.127", "2001:db8::1", ""]) {
      expect(await admit(rule, { remoteAddress })).toMatchObject({
        message: expect.stringContaining("allow-anonymous"),
      });
    }
    expect(await open({ allowAnonymous: true }).verdict(rule, { remoteAddress: "192.0.2.1" })).toBe(
      "anonymous",
    );
  });
});

describe("tokens", () => {
  test("allow-anonymous does not undo a token", async () => {
    expect(await open({ authToken: ["a"], allowAnonymous: true }).verdict("read")).toBe("UNAUTHORIZED");
  });

  test("a list is accepted whole, and its first is sent to peers", async () => {
    const { verdict, security } = open({ authToken: ["new", "old"] });
    expect(await verdict("admin", { token: "old" })).toBe("auth-token");
    expect(await verdict("peer", { token: "old" })).toBe("peer");
    expect(security.peerCredentials.token()).toBe("new");
  });

  test("peer-token and auth-token each open only their own plane", async () => {
    const { verdict } = open({ authToken: ["client"], peerToken: ["node"] });
    expect(await verdict("peer", { token: "client" })).toBe("UNAUTHORIZED");
    expect(await verdict("read", { token: "node" })).toBe("UNAUTHORIZED");
  });

  test("a scoped token never opens the peer plane, nor does loopback once clients are scoped", async () => {
    const authConfig = identityFile("scoped", { name: "a", token: "t", scopes: ["read", "write", "admin"] });
    expect(await open({ authConfig }).verdict("peer", { token: "t" })).toBe("UNAUTHORIZED");
    expect(await open({ authConfig }).verdict("peer")).toBe("UNAUTHORIZED");
    expect(await open({ authConfig, peerToken: ["t"] }).verdict("peer", { token: "t" })).toBe("UNAUTHORIZED");
  });

  test("an empty list of identities admits nobody", async () => {
    expect(await open({ authConfig: identityFile("nobody") }).verdict("read")).toBe("UNAUTHORIZED");
  });
});

describe("reloading", () => {
  test("revokes only what was removed or changed", async () => {
    const [a, b, c] = ["a", "b", "c"].map((name) => ({ name, token: name, scopes: ["read", "write"] }));
    const { admit, verdict } = open({ authConfig: identityFile("changing", a, b, c) });
    const held = (await Promise.all(["a", "b", "c"].map((token) => admit("read", { token })))) as Access[];
    identityFile("changing", a, { ...b, scopes: ["read"] });
    await expect
      .poll(() => held.map((access) => access.isRevoked()), { timeout: 10_000 })
      .toEqual([false, true, true]);
    expect(held[2].checkKey("read", "k")).toBeDefined();
    expect(await verdict("write", { token: "b" })).toBe("FORBIDDEN");
    expect(await verdict("read", { token: "c" })).toBe("UNAUTHORIZED");
  });

  test("keeps the last good file while it is broken, empty or gone", async () => {
    const authConfig = identityFile("breaking", { name: "a", token: "a", scopes: "read" });
    const { verdict, errors } = open({ authConfig });
    const faults = [
      () => writeFileSync(authConfig, "{"),
      () => writeFileSync(authConfig, ""),
      () => rmSync(authConfig),
    ];
    for (const fault of faults) {
      errors.length = 0;
      fault();
      await vi.waitFor(() => expect(errors[0]).toContain(authConfig), 10_000);
      expect(await verdict("read", { token: "a" })).toBe("a");
    }
    identityFile("breaking", { name: "b", token: "b", scopes: "read" });
    await expect.poll(() => verdict("read", { token: "b" }), { timeout: 10_000 }).toBe("b");
  });
});

describe("an application's own function", () => {
  test("is asked about callers that the settings do not know, and never about peers", async () => {
    const { verdict } = open({
      authToken: ["root"],
      authenticate: ({ token }) =>
        Promise.resolve(token === "jwt" ? { name: "user", scopes: ["read"] } : undefined),
    });
    expect(await verdict("read", { token: "root" })).toBe("auth-token");
    expect(await verdict("read", { token: "jwt" })).toBe("user");
    expect(await verdict("write", { token: "jwt" })).toBe("FORBIDDEN");
    expect(await verdict("read", { token: "other" })).toBe("UNAUTHORIZED");
    expect(await verdict("peer", { token: "jwt" })).toBe("UNAUTHORIZED");
  });

  test("refuses when it throws, and its message is neither logged nor sent", async () => {
    const { admit, errors } = open({
      authenticate({ token }) {
        throw new Error(`cannot parse ${token}`);
      },
    });
    const refusal = await admit("read", { token: "s3cret" });
    expect(refusal).toMatchObject({ code: "UNAVAILABLE", message: expect.not.stringContaining("s3cret") });
    expect(errors).toEqual(['{"error":"Error"}']);
  });
});
