import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { createAuthority, scratchDirectory } from "../support/certificates.js";
import { freeAddress } from "../support/ports.js";
import { hasTool } from "../support/tools.js";
import { CHECKOUT, pack, run } from "./project.js";

test.skipIf(!hasTool("openssl"))(
  "TLS nodes and their client work in an application that has grpc-js 1.13",
  { timeout: 600_000 },
  async () => {
    const scratch = scratchDirectory();
    onTestFinished(() => scratch.remove());
    const app = scratch.path("");
    writeFileSync(join(app, "package.json"), '{ "private": true, "type": "module" }');
    await run(app, "npm", "install", "@grpc/grpc-js@1.13", await pack(CHECKOUT, app));
    const hasOwnCopy = (name: string) =>
      existsSync(join(app, "node_modules", name, "node_modules/@grpc/grpc-js"));
    expect(["hypercache", "nice-grpc"].map(hasOwnCopy)).toEqual([true, true]);

    const { caFile, node } = createAuthority(scratch);
    const { certFile, keyFile } = node("node");
    const seeds = [await freeAddress(), await freeAddress()];
    const settings = {
      ...{ seeds, grpcAddr: "127.0.0.1:0", apiAddr: "off", mgmtAddr: "off", logLevel: "silent" },
      ...{ tlsCert: certFile, tlsKey: keyFile, tlsCa: caFile },
    };
    const program = `
      import "@grpc/grpc-js";
      import { startNode } from "hypercache";
      import { connect } from "hypercache/client";

      const settings = ${JSON.stringify(settings)};
      const nodes = await Promise.all(
        settings.seeds.map((distAddr, n) => startNode({ ...settings, distAddr, nodeId: "n" + n })),
      );
      const endpoints = [nodes[0].addresses.grpc];
      const cache = await connect({ endpoints, tls: ${JSON.stringify({ caFile, certFile, keyFile })}, timeoutMs: 30_000 });
      console.log(await cache.increment("k", 7, { consistency: "all" }), (await cache.topology()).members.length);
      await cache.close();
      await Promise.all(nodes.map((node) => node.close({ drain: false })));
    `;
    writeFileSync(join(app, "main.js"), program);
    expect(await run(app, process.execPath, "main.js")).toBe("7 2\n");
  },
);
