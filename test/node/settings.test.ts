import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { SETTINGS_PAGE, settingsPage } from "../../scripts/settings-page.js";
import { CacheError } from "../../src/model/errors.js";
import { publicSettings, resolveSettings } from "../../src/node/settings/resolve.js";
import { SETTINGS } from "../../src/node/settings/schema.js";
import {
  fromFile,
  fromFlags,
  fromOptions,
  fromVariables,
  unknownVariables,
} from "../../src/node/settings/sources.js";

const folder = mkdtempSync(join(tmpdir(), "hypercache-settings-"));
afterAll(() => rmSync(folder, { recursive: true }));

const ofFlags = (flags: Record<string, unknown>) => resolveSettings(fromFlags(flags));

function ofFile(contents: string | Buffer) {
  const path = join(folder, "node.yaml");
  writeFileSync(path, contents);
  return resolveSettings(fromFile(path));
}

describe("values", () => {
  test("the defaults are a replicated cache on loopback", () => {
    expect(publicSettings(resolveSettings([]))).toMatchObject({
      "grpc-addr": "127.0.0.1:50051",
      "dist-addr": "127.0.0.1:7946",
      "api-addr": "127.0.0.1:8080",
      "mgmt-addr": "127.0.0.1:8081",
      replication: 3,
      "read-consistency": "quorum",
      "max-bytes": "256MiB",
      "remove-after": "2m",
      "allow-anonymous": false,
    });
  });

  test("what /config shows reads back as the same settings", () => {
    const settings = ofFlags({ seeds: "a@h:1,[::1]:2", hintTtl: "1h30m", maxBytes: "1GB", apiAddr: "off" });
    const shown = Object.entries(publicSettings(settings)).filter(([, value]) => value !== "");
    expect(ofFile(JSON.stringify(Object.fromEntries(shown)))).toEqual(settings);
  });

  test.each([
    ["grpcAddr", ":8080", { host: "", port: 8080 }],
    ["grpcAddr", "[::1]:0", { host: "::1", port: 0 }],
    ["mgmtAddr", "OFF", "off"],
    ["eviction", "LRU", "lru"],
    ["capacity", "100.0", 100],
    ["capacity", "1.5e+06", 1_500_000],
    ["hintTtl", "0", 0],
    ["heartbeat", "250MS", 250],
    ["allowAnonymous", "Yes", true],
    ["authToken", ["new, old", "older"], ["new", "old", "older"]],
    [
      "seeds",
      "n1@a:1, b:2,b:2",
      [
        { id: "n1", address: "a:1" },
        { id: "", address: "b:2" },
      ],
    ],
  ])("%s reads %j", (key, given, expected) => {
    expect(ofFlags({ [key]: given })).toHaveProperty(key, expected);
  });

  test.each([
    [{ maxBytes: "2 gigs" }, '--max-bytes: "2 gigs" is not a size; write it like 2GiB or 512MB'],
    [{ heartbeat: "1000" }, '--heartbeat: "1000" is not a duration'],
    [{ defaultTtl: "1M" }, '--default-ttl: "1M" is not a duration'],
    [{ replication: "0" }, '--replication: "0" is too small; the least is 1'],
    [{ capacity: "1,000" }, '--capacity: "1,000" is not a whole number'],
    [{ capacity: "1.000" }, '--capacity: "1.000" is not a whole number'],
    [{ maxValueSize: "1GiB" }, "the most is 32MiB"],
    [{ grpcAddr: "50051" }, '--grpc-addr: "50051" is not an address'],
    [{ grpcAddr: "off" }, '--grpc-addr: "off" is not an address'],
    [{ apiAddr: "localhost:70000" }, "has a port above 65535"],
    [{ seeds: ":7946" }, "needs a host and a port"],
    [{ advertiseHost: "0.0.0.0" }, "cannot be dialled"],
    [{ readConsistency: "most" }, '"most" is not one of one, quorum, all'],
    [{ allowAnonymous: "maybe" }, '"maybe" is neither true nor false'],
    [{ authToken: "" }, "--auth-token: is empty"],
    [{ bootstrapExpect: "3" }, "bootstrap-expect needs seeds"],
    [{ backend: "redis" }, "needs redis-url"],
    [{ redisUrl: "redis://h" }, "--redis-url: the cluster backend cannot honour it"],
    [
      { backend: "redis", redisUrl: "redis://h", eviction: "lru" },
      "--eviction: the redis backend cannot honour it",
    ],
  ])("%j is refused", (flags, message) => {
    expect(() => ofFlags(flags)).toThrow(message);
  });

  test("every problem is reported at once", () => {
    expect(() => ofFlags({ capacity: "x", heartbeat: "y" })).toThrow(/--capacity.*\n--heartbeat/);
  });

  test("any value for any setting is accepted, or refused with a CacheError", () => {
    const value = fc.oneof(fc.anything(), fc.string({ unit: fc.constantFrom(..."019.:,@[]-smhMiB /") }));
    fc.assert(
      fc.property(fc.constantFrom(...SETTINGS.keys()), value, (key, given) => {
        try {
          publicSettings(resolveSettings(fromOptions({ [key]: given })));
        } catch (error) {
          expect(error).toBeInstanceOf(CacheError);
        }
      }),
      { seed: 1, numRuns: 2_000 },
    );
  });
});

describe("secrets", () => {
  test("are left out of the settings that are shown", () => {
    const redisUrl = "redis://user:hunter2,x@a:1,redis://user:hunter2,x@b:2";
    const settings = ofFlags({
      backend: "redis-cluster",
      redisUrl,
      authToken: "hunter2",
      peerToken: "hunter2",
    });
    expect(settings.redisUrl).toHaveLength(2);
    expect(JSON.stringify(publicSettings(settings))).not.toContain("hunter2");
  });

  test.each([
    "redis-url: http://:hunter2@h",
    "auth-token=hunter2: x",
    "auth-token:hunter2",
    "auth-token: {hunter2: 1}",
  ])("are left out of the refusal of %j", (contents) => {
    expect(() => ofFile(contents)).toThrow(/^(?!.*hunter2).*node\.yaml/s);
  });
});

describe("files", () => {
  const yaml =
    "# a node\nmax-bytes: 1GiB\nreplication: 5\nread-consistency: one\nzone: 007\nseeds:\n  - a:1\n";
  const utf16 = Buffer.from(`\uFEFF${yaml}`, "utf16le");

  test.each([
    ["as it is", yaml],
    ["with a byte-order mark", `\uFEFF${yaml}`],
    ["with CRLF", yaml.replaceAll("\n", "\r\n")],
    ["in UTF-16LE", utf16],
    ["in UTF-16BE", Buffer.from(utf16).swap16()],
    [
      "with other spellings",
      'MAX_BYTES: 1gib\nReplication: "5"\nreadConsistency: ONE\nzone: "007"\nseeds: a:1\ncapacity:',
    ],
    [
      "as JSON",
      '{"max-bytes":1073741824,\t"replication":5,"read-consistency":"One","zone":"007","seeds":["a:1"]}',
    ],
  ])("a file is read %s", (_, contents) => {
    expect(ofFile(contents)).toMatchObject({
      maxBytes: 2 ** 30,
      replication: 5,
      readConsistency: "one",
      zone: "007",
      seeds: [{ address: "a:1" }],
    });
  });

  test.each([
    ["max-byte: 1GiB", 'node.yaml: "max-byte" is not a setting; did you mean max-bytes?'],
    ["max-bytes: lots", 'node.yaml: max-bytes: "lots" is not a size'],
    ["zone: [a, b]", "node.yaml: zone: needs a single value"],
    ["max-bytes: 1\nmaxBytes: 2", "max-bytes and maxBytes are the same setting"],
    ["__proto__: x", '"__proto__" is not a setting'],
    ["- a\n- b", "must be a mapping"],
    [Buffer.from("zone: z\xfcrich", "latin1"), "line 1 is not UTF-8"],
  ])("%j is refused", (contents, message) => {
    expect(() => ofFile(contents)).toThrow(message);
  });

  test("a relative path starts from the file's folder", () => {
    expect(ofFile("auth-config: auth.yaml").authConfig).toBe(join(folder, "auth.yaml"));
  });
});

test("an empty variable is unset, and an unknown one is only noted", () => {
  const variables = {
    HYPERCACHE_CAPACITY: "",
    HYPERCACHE_ZONE: "a",
    HYPERCACHE_PORT: "tcp://x",
    HYPERCACHE_TOKEN: "t",
  };
  expect(resolveSettings(fromVariables(variables))).toMatchObject({ capacity: 0, zone: "a" });
  expect(unknownVariables(variables)).toEqual(["HYPERCACHE_PORT"]);
});

test("options take numbers as milliseconds and bytes, and a misspelt one is refused", () => {
  expect(resolveSettings(fromOptions({ defaultTtl: 1_500, maxBytes: 4_096 }))).toMatchObject({
    defaultTtl: 1_500,
    maxBytes: 4_096,
  });
  expect(() => fromOptions({ defaultTtlMs: 5 })).toThrow("did you mean defaultTtl?");
});

test("the settings page is current, and its example is valid", async () => {
  const page = readFileSync(SETTINGS_PAGE, "utf8");
  expect(page, 'run "npm run snapshot"').toBe(await settingsPage());
  expect(ofFile(/```yaml\n(.*?)```/s.exec(page)![1]).seeds).toHaveLength(3);
});
