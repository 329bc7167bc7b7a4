import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { onTestFailed, onTestFinished, vi } from "vitest";
import { scratchDirectory } from "../support/certificates.js";
import { type Host, PrivateNetwork } from "../support/namespaces.js";
import { COMMAND, SHORT_LIVED } from "../support/processes.js";
import { killWithThisProcess } from "../support/watchdog.js";

const DOCKERFILE = readFileSync("deploy/Dockerfile", "utf8").replaceAll("\\\n", " ");
const instruction = (name: string) => new RegExp(`^${name} (.*)`, "m").exec(DOCKERFILE)![1];

export const IMAGE = {
  entrypoint: JSON.parse(instruction("ENTRYPOINT")) as string[],
  cmd: JSON.parse(instruction("CMD")) as string[],
  env: Object.fromEntries(
    instruction("ENV")
      .split(/\s+/)
      .map((pair) => pair.split("=") as [string, string]),
  ),
};

export interface ContainerSpec {
  command: string[];
  env?: Record<string, string>;
  /** Contents by path, which must be under /run. */
  files?: Record<string, string>;
}

export const eventually = <T>(check: () => Promise<T>) =>
  vi.waitFor(check, { timeout: 60_000, interval: 500 });

/**
 * Stands in for a container engine for the length of one test. A container is a process on a host of its
 * own, with the image's variables and with `hypercache` and `node` on its PATH.
 */
export async function startEngine() {
  const network = await PrivateNetwork.open();
  const bin = scratchDirectory();
  const script = `#!/bin/sh\nexec node ${SHORT_LIVED.join(" ")} '${COMMAND}' "$@"\n`;
  writeFileSync(bin.path("hypercache"), script, { mode: 0o755 });
  const PATH = [bin.path(""), dirname(process.execPath), process.env.PATH].join(":");
  const started: { kill(): Promise<unknown>; output(): string }[] = [];
  onTestFailed(() => console.error(started.map((container) => container.output()).join("---\n")));
  onTestFinished(async () => {
    await Promise.all(started.map((container) => container.kill()));
    network.close();
    bin.remove();
  });

  async function start(host: Host, { command, env, files = {} }: ContainerSpec) {
    for (const [path, text] of Object.entries(files)) {
      await host.shell(`mkdir -p "$1"; printf %s "$3" > "$2"`, dirname(path), path, text);
    }
    const [program, ...args] = [...host.wrapper, ...command];
    const child = spawn(program, args, {
      env: { PATH, ...IMAGE.env, ...env },
      stdio: ["ignore", "pipe", "pipe"],
    });
    killWithThisProcess(child);
    let output = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
    const exited = once(child, "close").then(([code]) => code as number | null);
    const kill = (signal: NodeJS.Signals = "SIGKILL") => (child.kill(signal), exited);
    const container = { host, exited, kill, output: () => output };
    started.push(container);
    return container;
  }

  /** Runs the TypeScript client on a host. `calls` is the body of an async function of `cache`. */
  async function client(host: Host, options: object, calls: string) {
    const script = `import { connect } from ${JSON.stringify(resolve("dist/clients/typescript/src/index.js"))};
      const cache = await connect({ serializer: "text", timeoutMs: 20000, ...${JSON.stringify(options)} });
      console.log(JSON.stringify((await (async () => { ${calls} })()) ?? null));
      await cache.close();`;
    return JSON.parse(
      await host.run([process.execPath, ...SHORT_LIVED, "--input-type=module", "--eval", script]),
    );
  }

  async function http(host: Host, url: string, ...flags: string[]) {
    const text = await host.run(["curl", "-sS", "--max-time", "10", "-w", "\n%{http_code}", ...flags, url]);
    return { status: Number(text.slice(-3)), body: text.slice(0, -4) };
  }

  return { network, start, client, http };
}

export type Engine = Awaited<ReturnType<typeof startEngine>>;
