import { once } from "node:events";
import { connect as dial, createServer, type Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { type NodeOptions, startNode } from "../../../src/index.js";
import { SILENT_LOG } from "../../../src/model/environment.js";
import { MIB } from "../../../src/model/limits.js";
import { GRPC_ONLY } from "../../node/embedded.js";
import { freePort } from "../../support/ports.js";
import { PATIENTLY, TIMEOUT_MS } from "../target.js";
import { expectOldValueToGo, nearCache, open, untilNear } from "./near-reads.js";

export const QUIET_NODE = { ...GRPC_ONLY, log: SILENT_LOG };

async function startMember(options: NodeOptions) {
  const node = await startNode({ ...QUIET_NODE, timeoutMs: TIMEOUT_MS, ...options });
  onTestFinished(() => node.close({ drain: false }));
  await node.ready();
  return node;
}

/** Stands at the address that a node advertises. While it is mute, bytes vanish and no socket closes. */
async function startLink(host: string, port: number) {
  const sockets: Socket[] = [];
  const link = { mute: false };
  const server = createServer((near) => {
    const far = dial(port, "127.0.0.1");
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.push(from.on("error", () => undefined).on("data", (chunk) => link.mute || to.write(chunk)));
    }
  });
  await once(server.listen(port, host), "listening");
  const cut = () => sockets.splice(0).forEach((socket) => socket.destroy());
  onTestFinished(() => void (cut(), server.close()));
  return Object.assign(link, { cut });
}

/** Changes for which a near cache gets no ordinary event. */
export function unheardChanges(): void {
  test("a near cache keeps its bound when its link goes silent, and recovers with it", async () => {
    const [host, port] = ["127.0.0.2", await freePort()];
    const link = await startLink(host, port);
    const node = await startMember({ grpcAddr: `127.0.0.1:${port}`, advertiseHost: host });
    const reader = await open([`${host}:${port}`], { nearCache });
    await node.cache.set("k", "old");
    await untilNear(reader, "k", "old");

    link.mute = true;
    await node.cache.set("k", "new");
    await expectOldValueToGo(reader, "k");
    link.mute = false;
    link.cut();
    await untilNear(reader, "k", "new");
  });

  test("a write that failed, but that reads can see, reaches a near cache", async () => {
    const roomy = await startMember({ nodeId: "roomy" });
    await startMember({ nodeId: "cramped", maxBytes: "4MiB", seeds: [roomy.addresses.peer] });
    await expect.poll(() => roomy.cache.owners("k"), PATIENTLY).toHaveLength(2);
    const reader = await open([roomy.addresses.grpc], { nearCache });
    let key = "k";
    while ((await roomy.cache.owners(key)).join() !== "roomy,cramped") key += "k";
    await roomy.cache.set(key, "old");
    await untilNear(reader, key, "old");

    const write = roomy.cache.set(key, Buffer.alloc(5 * MIB), { consistency: "all" });
    await expect(write).rejects.toMatchObject({ outcome: "unknown" });
    expect((await roomy.cache.getItem(key, { consistency: "one" }))!.size).toBe(5 * MIB);
    await expect.poll(() => reader.get(key).catch(() => "an error"), PATIENTLY).not.toBe("old");
  });
}
