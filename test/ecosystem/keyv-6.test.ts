import { copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import Keyv from "keyv";
import { expect, onTestFinished, test } from "vitest";
import { KeyvHyperCache } from "../../clients/typescript/src/keyv.js";
import { startServer } from "../support/processes.js";
import { CHECKOUT, run } from "./project.js";

/** Kept between runs, since Node is a large download. */
const APP = join(CHECKOUT, "node_modules/.cache/keyv-6");

test(
  "Keyv 6 works on the store, on Node 24, and shares its entries with Keyv 5",
  { timeout: 600_000 },
  async () => {
    mkdirSync(APP, { recursive: true });
    writeFileSync(join(APP, "package.json"), '{ "private": true, "type": "module" }');
    await run(APP, "npm", "install", "keyv@6", "node@24");
    copyFileSync(new URL("keyv-6-application.js", import.meta.url), join(APP, "main.js"));

    const node = await startServer();
    onTestFinished(() => node.kill());
    const store = new KeyvHyperCache({ endpoints: [node.addresses.grpc], timeoutMs: 30_000 });
    const keyv5 = new Keyv({ store, namespace: "mixed" });
    onTestFinished(() => keyv5.disconnect());
    await Promise.all([keyv5.set("from 5", { n: 5 }), keyv5.set("deleted by 6", 1)]);

    const client = pathToFileURL(join(CHECKOUT, "dist/clients/typescript/src/")).href;
    expect(await run(APP, join(APP, "node_modules/.bin/node"), "main.js", client, node.addresses.grpc)).toBe(
      "done\n",
    );
    expect(await keyv5.get(["from 6", "deleted by 6"])).toEqual([{ n: 6 }, undefined]);
  },
);
