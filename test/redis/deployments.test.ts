import { once } from "node:events";
import { readFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { openCache } from "../../src/index.js";
import { collect } from "../conformance/target.js";
import { freePort } from "../support/ports.js";
import { hasRedis, type RedisServerOptions, startRedis } from "../support/redis.js";
import { hasTool } from "../support/tools.js";
import { eventually } from "./caller.js";
import { startRelay } from "./relay.js";

const MANUAL = readFileSync(new URL("../../docs/backends.md", import.meta.url), "utf8");
const USER = /^ACL SETUSER .*/m.exec(MANUAL)![0].split(" ");
const CLUSTER_RIGHTS = /A cluster also needs `(.*?)`/.exec(MANUAL)![1].split(" ");

async function start(options?: RedisServerOptions) {
  const redis = await startRedis(options);
  onTestFinished(() => redis.stop());
  return redis;
}

async function open(url: string, options = {}) {
  const cache = await openCache({ backend: "redis", url, serializer: "text", timeoutMs: 20_000, ...options });
  onTestFinished(() => cache.close());
  return cache;
}

const asUser = (url: string) => url.replace("//", "//cache:secret@");
const refusal = (code: string, words: RegExp) => ({ code, message: expect.stringMatching(words) });

describe.skipIf(!hasRedis)("a Redis that has become a replica", () => {
  const REPLICA = refusal("UNAVAILABLE", /is a replica/);

  test.for(["yes", "no"])("serves nothing until it is a master again (read-only: %s)", async (readOnly) => {
    const redis = await start({ args: ["--replica-read-only", readOnly] });
    await redis.command(...USER, "-info");
    const url = asUser(redis.url);
    const calls = [
      (cache) => cache.get("k"),
      (cache) => cache.getMany(["k", "other"]),
      (cache) => cache.has("k"),
      (cache) => cache.getOrSet("k", "new"),
      (cache) => cache.set("other", "new"),
      (cache) => collect(cache.scanItems()),
    ] satisfies ((cache: Awaited<ReturnType<typeof open>>) => unknown)[];
    const caches = await Promise.all(calls.map(() => open(url)));
    const [idle, near] = await Promise.all([open(url), open(url, { nearCache: true })]);
    await near.set("k", "old");
    await eventually(async () => (await near.get("k")) && (await near.stats()).nearCache!.hits > 0);

    await redis.command("REPLICAOF", "127.0.0.1", await freePort());
    // For this long a backend trusts the server's last word.
    const demotedAtMs = performance.now();
    await eventually(() => performance.now() > demotedAtMs + 2);
    await Promise.all(calls.map((call, at) => expect(call(caches[at])).rejects.toMatchObject(REPLICA)));
    await expect(open(url)).rejects.toMatchObject(REPLICA);
    await eventually(() => idle.state === "unavailable");
    await eventually(() => near.get("k").then(() => false, Boolean));

    await redis.command("REPLICAOF", "NO", "ONE");
    await eventually(() => idle.state === "ready");
    expect(await idle.get("k")).toBe("old");
  });
});

describe.skipIf(!hasRedis)("a managed cluster", () => {
  /** One node that has every slot, and announces both a name and an address. */
  async function startCluster(tls?: string) {
    const settings = `--cluster-enabled yes --cluster-port ${await freePort()} --cluster-announce-ip 127.0.0.1`;
    const secure = tls ? ["--tls-cluster", "yes", "--tls-ca-cert-file", "cert.pem"] : [];
    const args = [...settings.split(" "), ...secure, "--cluster-announce-hostname", "localhost"];
    const redis = await start({ tls, args });
    await redis.command("CLUSTER", "ADDSLOTSRANGE", 0, 16_383);
    await redis.command(...USER, ...CLUSTER_RIGHTS);
    await eventually(async () => String(await redis.command("CLUSTER", "INFO")).includes("state:ok"));
    return redis;
  }

  test("is used without CLUSTER MYID, at the endpoint that it prefers", async () => {
    const redis = await startCluster();
    const openCluster = (host = "127.0.0.1") =>
      open(asUser(redis.url).replace("127.0.0.1", host), { backend: "redis-cluster" });
    const cache = await openCluster();
    const events = cache.watch();
    await events.next();
    await cache.set("k", "v");
    expect((await events.next()).value).toMatchObject({ type: "set", key: "k" });
    const channel = `hypercache|changes|1|${await redis.command("CLUSTER", "MYID")}`;
    expect(await redis.command("PUBSUB", "CHANNELS")).toEqual([channel]);
    expect(await redis.command("ACL", "LOG")).toEqual([]);

    // A refusal names the address that was dialled.
    await redis.command("ACL", "SETUSER", "cache", "-get");
    for (const [preferred, seed, dialled] of [
      ["ip", "localhost", "127.0.0.1"],
      ["hostname", "127.0.0.1", "localhost"],
      ["unknown-endpoint", "127.0.0.1", "127.0.0.1"],
      ["unknown-endpoint", "localhost", "localhost"],
    ]) {
      await redis.command("CONFIG", "SET", "cluster-preferred-endpoint-type", preferred);
      await expect((await openCluster(seed)).get("k")).rejects.toThrow(`Redis at ${dialled}:`);
    }

    await redis.command("ACL", "SETUSER", "cache", "+get", "-cluster|slots");
    expect(await (await openCluster()).get("k")).toBe("v");
  });

  test.skipIf(!hasTool("openssl"))(
    "that prefers IP addresses may have certificates for its names",
    async () => {
      const { url, ca } = await startCluster("localhost");
      const options = { backend: "redis-cluster", tls: { ca } };
      const cache = await open(url.replace("127.0.0.1", "localhost"), options);
      expect(await cache.set("k", "v")).toBe(true);
      await expect(open(url, options)).rejects.toThrow(/does not match/);
    },
  );
});

describe.skipIf(!hasRedis)("a refusal inside the script", () => {
  test.for([
    ["ERR ACL failure in script: User cache has no permissions to run the 'mset' command", "FORBIDDEN"],
    ["ERR ACL failure in script: No permissions to access a key", "FORBIDDEN"],
    ["@user_script: 70: The user executing the script can't run this command or subcommand", "FORBIDDEN"],
    ["ERR Unknown command called from script", "FORBIDDEN"],
    ["@user_script: 70: -OOM command not allowed when used memory > 'maxmemory'.", "NO_ROOM"],
    ["ERR something else", "INTERNAL"],
  ])("that reads %j is %s", async ([wording, code]) => {
    const redis = await start();
    await redis.command(...USER, "-mset");
    const relay = await startRelay(redis.port, (reply) =>
      reply.replace(/-ERR (The user executing|ACL failure).*/, `-${wording}`),
    );
    const cache = await open(asUser(relay.url));
    await expect(cache.set("k", "v")).rejects.toMatchObject({ code, outcome: "not-applied" });
  });

  test("of STRLEN is an error, and not an item without a size", async () => {
    const redis = await start();
    await redis.command(...USER, "-strlen");
    const cache = await open(asUser(redis.url));
    await cache.set("k", "v");
    await expect(cache.has("k")).rejects.toMatchObject({ code: "FORBIDDEN" });
  });
});

describe.skipIf(!hasRedis)("a server of another kind", () => {
  test("that has removed INFO, MEMORY and CLIENT serves, and counts its entries", async () => {
    const args = ["INFO", "MEMORY", "CLIENT"].flatMap((command) => ["--rename-command", command, ""]);
    const cache = await open((await start({ args })).url);
    await cache.set("k", "v");
    expect(await cache.stats()).toMatchObject({ entries: 1, bytes: 0 });
  });

  test("is named if it is a Sentinel", async () => {
    const { url } = await start({ sentinel: true });
    for (const [path, backend] of [
      ["", "redis"],
      ["/2", "redis"],
      ["", "redis-cluster"],
    ]) {
      await expect(open(url + path, { backend })).rejects.toMatchObject(
        refusal("UNAVAILABLE", /is a Sentinel/),
      );
    }
  });

  test.for([
    ["ERR unknown command `HELLO`, with args beginning with: `3`, ", /does not speak RESP3/],
    ["NOPROTO unsupported protocol version", /does not speak RESP3/],
    ["ERR unsupported command `hello`", /does not speak RESP3/],
    ["ERR max number of clients reached", /too many connections/],
  ] as const)("is explained if it answers %j", async ([answer, cause]) => {
    const server = createServer((socket) =>
      socket.on("error", () => undefined).on("data", () => socket.write(`-${answer}\r\n`)),
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    const url = `redis://127.0.0.1:${(server.address() as AddressInfo).port}`;
    await expect(open(url)).rejects.toMatchObject(refusal("UNAVAILABLE", cause));
  });
});
