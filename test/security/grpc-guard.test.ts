import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { status } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { openChannel } from "../../src/rpc/channel.js";
import { checkInternals, sampleCall } from "../../src/rpc/server/internals.js";
import { scratchDirectory } from "../support/certificates.js";
import { eventually } from "../support/eventually.js";
import { frame, lastingAddress, openStream, rawCall, startEcho } from "./echo.js";

const HELLO = Buffer.from("hello");

test("a method without a rule is closed even to the token that has every scope", async () => {
  const { client } = await startEcho({ authToken: ["root"] });
  await expect(client({ token: "root" }).unlisted(HELLO)).rejects.toThrow("PERMISSION_DENIED");
});

test("a stranger is refused before it has sent a message", async () => {
  const { rawSession } = await startEcho({ authToken: ["root"] });
  expect(await rawCall(rawSession(), "echo").status).toBe("UNAUTHORIZED");
});

test("a handler learns who called, and never sees the token", async () => {
  const { whoAmI, seen } = await startEcho({ authToken: ["root"] });
  expect(await whoAmI({ token: () => Promise.resolve("root") })).toBe("auth-token");
  expect(seen.metadata).toContain("user-agent");
  expect(seen.metadata).not.toContain("authorization");
});

test("on the peer plane even an open method is for peers alone", async () => {
  const { client } = await startEcho({ authToken: ["root"], peerToken: ["node"] }, { plane: "peer" });
  await expect(client({ token: "root" }).ping(HELLO)).rejects.toThrow("accepts only nodes");
  expect(await client({ token: "node" }).ping(HELLO)).toEqual(HELLO);
});

test("a revoked token loses its open stream, and others keep theirs", async () => {
  const directory = scratchDirectory();
  onTestFinished(directory.remove);
  const authTokenFile = directory.path("tokens");
  writeFileSync(authTokenFile, "kept\nrevoked\n");
  const { client, seen, whoAmI } = await startEcho({ authTokenFile });
  const kept = await openStream(client({ token: "kept" }));
  const revoked = await openStream(client({ token: "revoked" }));

  writeFileSync(authTokenFile, "kept\n");
  expect(await revoked.ended).toContain("changed or revoked");
  await eventually(() => expect(seen.openStreams).toBe(1));
  expect(await whoAmI({ token: "revoked" })).toBe("UNAUTHENTICATED");
  kept.hangUp();
  expect(await kept.ended).toBe("OK");
});

test("an application revokes its own grant through a signal", async () => {
  const expiry = new AbortController();
  const { client, whoAmI } = await startEcho({
    authenticate: () => ({ name: "user", scopes: ["read"], signal: expiry.signal }),
  });
  const stream = await openStream(client());
  expiry.abort();
  expect(await stream.ended).toContain("changed or revoked");
  expect(await whoAmI()).toBe("UNAUTHENTICATED");
});

test("a token that cannot be sent is refused without being quoted", async () => {
  const { client, endpoint } = await startEcho();
  const message = /^(?!.*s3cret).*visible ASCII/s;
  expect(() => openChannel(endpoint, { token: "s3cret\n" })).toThrow(message);
  await expect(client({ token: () => "s3cret\n" }).echo(HELLO)).rejects.toThrow(message);
});

test("each call reports how it ended, whoever ended it", async () => {
  const ends: string[] = [];
  const onCallEnd = (path: string, code: number) => ends.push(`${path} ${status[code]}`);
  // The call that times out keeps its half open, and is swept away after a tenth of this.
  const stallTimeoutMs = 3_000;
  const { client, rawSession } = await startEcho({ authToken: ["root"] }, { onCallEnd, stallTimeoutMs });
  await client({ token: "root" }).echo(HELLO);
  await expect(client().echo(HELLO)).rejects.toThrow();
  await rawCall(rawSession(), "ping", { "grpc-timeout": "1m" }).status;
  const session = rawSession();
  const { stream } = rawCall(session, "stream", { authorization: "Bearer root" });
  stream.write(frame(HELLO));
  await once(stream, "response");
  session.destroy();
  await eventually(() =>
    expect(ends.toSorted()).toEqual([
      "/test.Echo/echo OK",
      "/test.Echo/echo UNAUTHENTICATED",
      "/test.Echo/ping DEADLINE_EXCEEDED",
      "/test.Echo/stream CANCELLED",
    ]),
  );
});

test("closing ends open streams and frees the port", async () => {
  const { client, listener, seen, rawSession } = await startEcho({}, { address: await lastingAddress() });
  const stream = await openStream(client());
  rawSession();
  await listener.close(10);
  expect(await stream.ended).toContain("shutting down");
  expect(seen.openStreams).toBe(0);
  expect(await (await startEcho({}, { address: listener.address })).whoAmI()).toBe("anonymous");
});

test("a port that is taken is reported with its setting", async () => {
  const { listener, endpoint } = await startEcho();
  await expect(startEcho({}, { plane: "peer", address: listener.address })).rejects.toThrow(
    `dist-addr: cannot listen on ${endpoint}: the port is already in use`,
  );
});

test("a grpc-js whose private members have moved is refused by name", () => {
  expect(() => checkInternals()).not.toThrow();
  for (const member of ["stream", "decoder", "handleDataFrame", "decompressMessage"]) {
    const moved = () => Object.assign(sampleCall(), { [member]: undefined });
    expect(() => checkInternals(moved)).toThrow(new RegExp(`have no ${member}.*install version 1.14`));
  }
});
