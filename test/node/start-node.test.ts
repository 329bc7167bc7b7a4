import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { httpStatusOf } from "../support/node-calls.js";
import { freeAddress } from "../support/ports.js";
import { ANY_PORT, startEmbedded as start } from "./embedded.js";

test("nodes seeded by a DNS name form one cluster, and share node.cache", async () => {
  const peers = [await freeAddress(), await freeAddress()];
  const seeds = peers.map((address) => address.replace("127.0.0.1", "localhost"));
  const [first, second] = await Promise.all(
    peers.map((distAddr) => start({ distAddr, seeds, readyWaitMs: 0 })),
  );
  await Promise.all([first.ready(), second.ready()]);
  await first.cache.set("k", "v");
  expect(await second.cache.get("k")).toBe("v");

  await first.leave();
  expect(await second.cache.get("k")).toBe("v");
  await expect(first.cache.get("k")).rejects.toMatchObject({ code: "CLOSED" });
});

test("a node whose seeds are away is returned unready, and fails calls instead of missing", async () => {
  const node = await start({
    seeds: [await freeAddress()],
    mgmtAddr: ANY_PORT,
    readyWaitMs: 0,
    timeoutMs: 200,
  });
  expect(await httpStatusOf(node.addresses.management, "/ready")).toBe(503);
  await expect(node.cache.get("k")).rejects.toMatchObject({ outcome: "not-applied" });
  const ready = expect(node.ready()).rejects.toThrow("stopped before it was ready");
  await node.close();
  await ready;
});

test("the application's own function decides who may call, and for which keys", async () => {
  const node = await start({
    apiAddr: ANY_PORT,
    authenticate: ({ token }) =>
      token === "alice" ? { name: "alice", scopes: ["read", "write"], prefixes: ["alice/"] } : undefined,
  });
  const as = (token: string) => connect({ endpoints: [node.addresses.grpc], token, timeoutMs: 30_000 });
  await expect(as("mallory")).rejects.toMatchObject({ code: "UNAUTHORIZED" });
  expect(await httpStatusOf(node.addresses.api, "/v1/cache/k")).toBe(401);

  const alice = await as("alice");
  onTestFinished(() => alice.close());
  await alice.set("alice/k", "v");
  await expect(alice.set("bob/k", "v")).rejects.toMatchObject({ code: "FORBIDDEN" });
  expect(await node.cache.getMany(["alice/k", "bob/k"])).toEqual(["v", undefined]);
});

test("a start that fails leaves its ports free", async () => {
  const holder = await start();
  const grpcAddr = await freeAddress();
  await expect(start({ grpcAddr, apiAddr: holder.addresses.grpc })).rejects.toThrow(/^api-addr: .*in use/);
  await expect(start({ grpcAddr, serializer: "xml" as "text" })).rejects.toMatchObject({
    code: "BAD_REQUEST",
  });
  expect((await start({ grpcAddr })).addresses.grpc).toBe(grpcAddr);
});

test("clients are told advertise-grpc-addr", async () => {
  const advertiseGrpcAddr = await freeAddress();
  const { members } = await (await start({ advertiseGrpcAddr })).cache.topology();
  expect(members).toMatchObject([{ address: advertiseGrpcAddr }]);
});
