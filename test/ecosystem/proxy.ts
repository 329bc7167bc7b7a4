/** Real proxies in front of nodes, with the settings of the manual. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createConnection } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { splitAddress } from "../../src/rpc/link.js";
import { scratchDirectory } from "../support/certificates.js";
import { eventually } from "../support/eventually.js";
import { freeAddress } from "../support/ports.js";
import { CHECKOUT } from "./project.js";

const PROXIES = {
  nginx: {
    args: (file: string) => ["-e", "stderr", "-c", file],
    reloadSignal: "SIGHUP",
    // Only what keeps it in the foreground and out of the system's folders.
    complete: (block: string, path: (name: string) => string) => `
      daemon off; pid ${path("pid")}; events {}
      http {
        access_log off;
        ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path ${path(use)};`).join("")}
        ${block}
      }`,
  },
  haproxy: {
    args: (file: string) => ["-W", "-db", "-f", file],
    reloadSignal: "SIGUSR2",
    complete: (block: string) => block,
  },
} as const;

export type ProxyName = keyof typeof PROXIES;

/** It ends with the test. `edit` changes the manual's block. */
export async function startProxy(name: ProxyName, nodes: string[], edit = (block: string) => block) {
  const { args, reloadSignal, complete } = PROXIES[name];
  const address = await freeAddress();
  const manual = readFileSync(join(CHECKOUT, "docs/deploy.md"), "utf8");
  const block = new RegExp(`\`\`\`${name}\n(.*?)\`\`\``, "s")
    .exec(manual)![1]
    .replace(/:?50050/, address)
    .replace(/host(\d):50051/g, (_, n) => nodes[n - 1]);
  const scratch = scratchDirectory();
  writeFileSync(scratch.path("settings"), complete(edit(block), scratch.path));

  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const master = spawn(name, args(scratch.path("settings")), { env, stdio: ["ignore", "ignore", "pipe"] });
  let log = "";
  master.stderr.on("data", (chunk: Buffer) => (log += String(chunk)));
  const exited = once(master, "exit");
  onTestFinished(async ({ task }) => {
    if (task.result?.state === "fail") console.error(log);
    master.kill("SIGTERM");
    await exited;
    scratch.remove();
  });
  await eventually(async () => {
    const socket = createConnection(splitAddress(address));
    await once(socket, "connect");
    socket.destroy();
  });

  const workers = () =>
    readFileSync(`/proc/${master.pid}/task/${master.pid}/children`, "utf8").split(" ").filter(Boolean);
  return {
    address,
    /** Resolves when the old workers have gone, which they do only once their clients have left them. */
    async reload() {
      const old = workers();
      master.kill(reloadSignal);
      await eventually(() => expect(workers().filter((pid) => old.includes(pid))).toEqual([]));
    },
  };
}
