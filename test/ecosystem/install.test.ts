import { spawn } from "node:child_process";
import { hash } from "node:crypto";
import { once } from "node:events";
import { cpSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { scratchDirectory } from "../support/certificates.js";
import { PATIENTLY } from "../support/node-calls.js";
import { startServer } from "../support/processes.js";
import { hasTool } from "../support/tools.js";
import { killWithThisProcess } from "../support/watchdog.js";
import {
  CHECKOUT,
  CLIENT_PACKAGE,
  compileAndRun,
  installInto,
  manifestOf,
  pack,
  run,
  SHELL_VARIABLES,
} from "./project.js";

const scratch = scratchDirectory();
afterAll(() => scratch.remove());

/** The digest of each file of the package, by its path. */
function installedFiles(app: string) {
  const folder = join(app, "node_modules/hypercache");
  const paths = readdirSync(folder, { recursive: true, encoding: "utf8" });
  return Object.fromEntries(
    paths
      .filter((path) => !path.startsWith("node_modules") && statSync(join(folder, path)).isFile())
      .map((path) => [path, hash("sha1", readFileSync(join(folder, path)))]),
  );
}

const STUBS_EXAMPLE = /## Stubs[^]*?```ts\n([^`]*)```/.exec(readFileSync("docs/api.md", "utf8"))![1];

const USES_PROTOS = `
  import { readFileSync } from "node:fs";
  import { AdminServiceDefinition } from "hypercache/grpc";

  const proto = readFileSync(new URL(import.meta.resolve("hypercache/proto/hypercache/v1/admin.proto")), "utf8");
  console.log(proto.includes("service " + AdminServiceDefinition.name));
`;

const USES_BOTH_ENTRIES = `
  import { Cache, startNode } from "hypercache";
  import { connect } from "hypercache/client";

  const local = new Cache<number>({ capacity: 1 });
  // @ts-expect-error: without real types this would compile
  local.set("k", "text");

  const any = "127.0.0.1:0";
  const node = await startNode({ grpcAddr: any, distAddr: any, apiAddr: any, mgmtAddr: any, logLevel: "silent" });
  const cache = await connect({ endpoints: [node.addresses.grpc], serializer: "text", timeoutMs: 30_000 });
  await cache.set("k", "hello");
  const value: string | undefined = await cache.get("k");
  const page = await fetch(\`http://\${node.addresses.management}/\`);
  const openapi = await fetch(\`http://\${node.addresses.api}/v1/openapi.yaml\`);
  console.log(value, page.status, openapi.status);
  await cache.close();
  await node.close();
`;

/** Starts the installed command, and pastes what it says to try. Then Ctrl-C. */
async function expectWorkingCluster(app: string, nodes: number) {
  const command = join(app, "node_modules/.bin/hypercache");
  const dev = spawn(command, ["dev", "--nodes", String(nodes)], { env: SHELL_VARIABLES, detached: true });
  killWithThisProcess(dev);
  onTestFinished(() => void dev.kill("SIGKILL"));
  const closed = once(dev, "close");
  let output = "";
  for (const stream of [dev.stdout, dev.stderr]) stream.on("data", (chunk) => (output += chunk));
  await expect.poll(() => output, PATIENTLY).toContain("Ctrl-C");

  const answers: string[] = [];
  for (const [line] of output.matchAll(/^ {2}(node|hypercache|curl) .*/gm))
    answers.push(await run("/", "sh", "-c", line));
  expect(answers).toEqual([
    "stored\n",
    "hello",
    "hello",
    expect.stringContaining(`${nodes} of ${nodes} ready`),
  ]);
  const rows = [...output.matchAll(/^ {2}n\d+ +(\d+) .* (http:\S+)$/gm)];
  expect(rows).toHaveLength(nodes);
  expect(await (await fetch(rows[0][2])).text()).toContain("<title>");

  // As a terminal does, to the whole group.
  process.kill(-dev.pid!, "SIGINT");
  expect(await closed).toEqual([0, null]);
  for (const [, pid] of rows) expect(() => process.kill(Number(pid), 0)).toThrow("ESRCH");
}

describe.skipIf(!hasTool("curl") || !hasTool("git"))("outside the checkout", { timeout: 600_000 }, () => {
  test("hypercache from npm pack runs a cluster, and has its types", async () => {
    const app = scratch.path("app");
    await installInto(app, await pack(CHECKOUT, scratch.path("")));
    expect(await compileAndRun(app, USES_BOTH_ENTRIES)).toBe("hello 200 200\n");
    await expectWorkingCluster(app, 3);
  });

  test("its stubs let a caller leave fields out, and its protos resolve", async () => {
    const node = await startServer();
    onTestFinished(() => node.kill());
    const program = STUBS_EXAMPLE.replace("127.0.0.1:50051", node.addresses.grpc) + USES_PROTOS;
    expect(await compileAndRun(scratch.path("app"), program)).toBe("5\ntrue\n");
  });

  test("hypercache from a git URL builds itself into the same package, file for file", async () => {
    const [repository, app] = [scratch.path("repository"), scratch.path("app")];
    const listed = await run(CHECKOUT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
    for (const path of listed.split("\0").filter((path) => path !== "" && existsSync(join(CHECKOUT, path)))) {
      cpSync(join(CHECKOUT, path), join(repository, path));
    }
    const commit =
      "git -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false commit -qm copy";
    await run(repository, "sh", "-c", `git init -q && git add -A && ${commit}`);
    const packed = installedFiles(app);
    await installInto(app, `git+file://${repository}`);

    expect(installedFiles(app)).toEqual(packed);
    await expectWorkingCluster(app, 1);
  });

  test("@hypercache/client works alone, with none of the server's dependencies", async () => {
    const app = scratch.path("client-only");
    const { version, dependencies } = manifestOf(CLIENT_PACKAGE);
    expect(manifestOf(CHECKOUT)).toMatchObject({ version, dependencies });
    await installInto(app, await pack(CLIENT_PACKAGE, scratch.path("")));
    const serverOnly = ["hypercache", "commander", "hono", "pino", "@redis", "yaml", "zod", "nice-grpc"];
    expect(serverOnly.filter((name) => existsSync(join(app, "node_modules", name)))).toEqual([]);

    const node = await startServer();
    onTestFinished(() => node.kill());
    const program = `
      import { connect } from "@hypercache/client";
      import { KeyvHyperCache } from "@hypercache/client/keyv";

      const options = { endpoints: ["${node.addresses.grpc}"], timeoutMs: 30_000 };
      const cache = await connect<{ n: number }>({ ...options, serializer: "msgpack" });
      await cache.set("k", { n: 7 });
      const n: number | undefined = (await cache.get("k"))?.n;
      console.log(n, typeof KeyvHyperCache);
      await cache.close();
    `;
    expect(await compileAndRun(app, program)).toBe("7 function\n");
  });
});
