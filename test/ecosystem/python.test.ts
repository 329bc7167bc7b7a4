import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { untilViewsAgree } from "../node/steady-cluster.js";
import { createAuthority, scratchDirectory } from "../support/certificates.js";
import { type LocalCluster, startCluster, startServer } from "../support/processes.js";
import { hasTool } from "../support/tools.js";
import { killWithThisProcess } from "../support/watchdog.js";
import { CHECKOUT, manifestOf, run } from "./project.js";

const SOURCE = join(CHECKOUT, "clients/python");
const EXAMPLES = [...readFileSync(join(SOURCE, "README.md"), "utf8").matchAll(/```python\n([^`]*)```/g)];

const SHARES_LEASES = `
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from hypercache import Client

def load(key):
    print("loading", flush=True)
    return input()

with Client(sys.argv[1:], timeout_ms=30_000) as cache, ThreadPoolExecutor() as pool:
    print(cache.get_or_load("python first", load, lease_ms=60_000).decode(), flush=True)
    call = pool.submit(cache.get_or_load, input(), lambda key: "python")
    print("answered" if wait([call], 0.7).done else "waiting", flush=True)
    print(call.result().decode(), flush=True)
`;

const TOKEN = "a-secret-for-the-test";

const TRIES_CREDENTIALS = `
import sys
from hypercache import CacheError, Client, Tls

endpoint, token, *files = sys.argv[1:]

def attempt(token, tls, timeout_ms=30_000):
    try:
        with Client([endpoint], token=token, tls=tls, timeout_ms=timeout_ms) as cache:
            print(cache.increment("n"), *cache.scan())
    except CacheError as error:
        print(error.code)

attempt(token, Tls(*files, server_name="localhost"))
attempt("another", Tls(files[0]))
attempt("two\\nlines", Tls(*files))
attempt(token, Tls("absent.pem"))
attempt(token, Tls(*files, server_name="stranger"), 1000)
attempt(token, True, 1000)
`;

describe.skipIf(!hasTool("python-grpc") || !hasTool("python-packaging"))("the Python package", () => {
  const scratch = scratchDirectory();
  const [folder, interpreter] = [scratch.path(""), scratch.path("venv/bin/python")];
  const python = (...args: string[]) => run(folder, interpreter, ...args);
  let cluster: LocalCluster;

  beforeAll(async () => {
    cpSync(SOURCE, scratch.path("package"), { recursive: true });
    // Debian's packages stand in for PyPI, pip included.
    await run(folder, "/usr/bin/python3", "-m", "venv", "--system-site-packages", "--without-pip", "venv");
    await python("-m", "pip", "install", "--no-index", "--no-build-isolation", "./package");
    cluster = await startCluster(3);
    await untilViewsAgree(cluster);
  }, 300_000);

  afterAll(async () => {
    await cluster?.close();
    scratch.remove();
  });

  /** A program that the test talks to, a line at a time. */
  function converse(...args: string[]) {
    const child = spawn(interpreter, args, { cwd: folder, stdio: ["pipe", "pipe", "inherit"] });
    killWithThisProcess(child);
    onTestFinished(() => void child.kill("SIGKILL"));
    const exit = once(child, "exit");
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
    return {
      say: (line: string) => void child.stdin.write(`${line}\n`),
      hear: async () => (await lines.next()).value,
      end: () => (child.stdin.end(), exit),
    };
  }

  test("has the product's version, and runs the examples of its README", async () => {
    const version = await python("-c", "import importlib.metadata as m; print(m.version('hypercache'))");
    expect(version.trim()).toBe(manifestOf(CHECKOUT).version);
    expect(EXAMPLES).toHaveLength(2);
    for (const [, code] of EXAMPLES) {
      const printed = [...code.matchAll(/ # (.*\n)/g)].map(([, line]) => line).join("");
      expect(await python("-c", code.replace("127.0.0.1:50051", cluster.endpoints[0]))).toBe(printed);
    }
  });

  test.skipIf(!hasTool("python-lint"))("gives its users types", { timeout: 300_000 }, async () => {
    // Under --strict, an `ignore` that hides nothing is an error.
    const wrong = `Client([]).get(7)  # type: ignore[arg-type]\ntext: str = Client([]).increment("k")  # type: ignore[assignment]\n`;
    writeFileSync(scratch.path("user.py"), EXAMPLES.map(([, code]) => code).join("") + wrong);
    expect(await python("-m", "mypy", "--strict", "user.py")).toContain("Success");
  });

  test.for(["test_calls", "test_retries"])("passes %s.py", { timeout: 300_000 }, async (module) => {
    const command = [`ENDPOINTS=${cluster.endpoints.join()}`, interpreter, "-m", "unittest", module];
    const output = await run(scratch.path("package/tests"), "sh", "-c", 'env "$@" 2>&1', "sh", ...command);
    expect(output).toMatch(/^Ran [1-9]\d* tests.*\n\nOK$/m);
    expect(output).not.toMatch(/never retrieved|never awaited|was destroyed/);
  });

  test("shares a lease with the TypeScript client, both ways", async () => {
    const cache = await connect({ endpoints: cluster.endpoints, serializer: "text", timeoutMs: 30_000 });
    onTestFinished(() => cache.close());
    const other = converse("-c", SHARES_LEASES, ...cluster.endpoints);

    expect(await other.hear()).toBe("loading");
    const call = cache.getOrLoad("python first", () => "typescript");
    expect(await Promise.race([call, setTimeout(700, "waiting")])).toBe("waiting");
    other.say("python");
    expect([await call, await other.hear()]).toEqual(["python", "python"]);

    const load = async (key: string) => {
      other.say(key);
      expect(await other.hear()).toBe("waiting");
      return "typescript";
    };
    await cache.getOrLoad("typescript first", load, { leaseMs: 60_000 });
    expect(await other.hear()).toBe("typescript");
  });

  test.skipIf(!hasTool("openssl"))(
    "connects with TLS and a token, and only to a node that it trusts",
    async () => {
      const authority = createAuthority(scratch);
      const [server, client] = [authority.node("n1"), authority.client("app")];
      const tls = { "tls-cert": server.certFile, "tls-key": server.keyFile, "tls-ca": authority.caFile };
      const node = await startServer({ ...tls, "auth-token": TOKEN });
      onTestFinished(() => node.kill());
      const files = [authority.caFile, client.certFile, client.keyFile];
      const output = await python("-c", TRIES_CREDENTIALS, node.addresses.grpc, TOKEN, ...files);
      expect(output).toBe("1 n\nUNAUTHORIZED\nBAD_REQUEST\nBAD_REQUEST\nUNAVAILABLE\nUNAVAILABLE\n");
    },
  );

  test(
    "sees no error and no stale value while a node is frozen, restarted or killed",
    { timeout: 300_000 },
    async () => {
      // It is given only the node that fails, so it must have learnt the others.
      const [node] = cluster.nodes;
      const load = converse("package/tests/steady_load.py", node.addresses.grpc);
      const steps = {
        healthy: () => undefined,
        frozen: () => node.freeze(),
        resumed: () => (node.resume(), untilViewsAgree(cluster)),
        restarted: async () => (await node.restart(), untilViewsAgree(cluster)),
        killed: () => cluster.nodes[1].kill(),
      };
      for (const [name, step] of Object.entries(steps)) {
        await step();
        load.say(name);
        expect(await load.hear()).toBe(name);
      }
      expect(await load.end()).toEqual([0, null]);
    },
  );
});
