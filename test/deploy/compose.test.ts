import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { hasNamespaces } from "../support/namespaces.js";
import { hasTool } from "../support/tools.js";
import { eventually, IMAGE, startEngine } from "./engine.js";

interface Service {
  environment: Record<string, string>;
  ports: string[];
  healthcheck: { test: string[] };
}

const TOKEN = "compose-test-token";
const text = readFileSync("deploy/compose.yaml", "utf8").replace(/\$\{HYPERCACHE_TOKEN:\?.*\}/, TOKEN);
const services: Record<string, Service> = parse(text, { merge: true }).services;

/** What an engine does to publish a port. Each argument is `address:port:address:port`. */
const RELAY = `const net = require("node:net");
  for (const [host, port, to, toPort] of process.argv.slice(1).map((route) => route.split(":"))) {
    net.createServer((near) => require("node:stream").pipeline(near, net.connect(toPort, to), near, () => {})).listen(port, host);
  }`;

test.skipIf(!hasNamespaces() || !hasTool("curl"))(
  "the services of the Compose file form a cluster that a client on the host can use",
  async () => {
    const { network, start, client, http } = await startEngine();
    const { gateway } = network;
    const routes: string[] = [];
    const containers = [];
    for (const [name, { environment, ports }] of Object.entries(services)) {
      const host = await network.addHost(name);
      containers.push(await start(host, { command: [...IMAGE.entrypoint, ...IMAGE.cmd], env: environment }));
      routes.push(...ports.map((port) => port.replace(/\d+$/, `${host.address}:$&`)));
    }
    await start(gateway, { command: ["node", "--eval", RELAY, ...routes] });

    const numbers = [1, 2, 3, 4, 5];
    for (const n of numbers) {
      await eventually(async () =>
        expect((await http(gateway, `http://127.0.0.1:908${n}/ready`)).status).toBe(200),
      );
    }
    const [, ...healthcheck] = services.cache1.healthcheck.test;
    expect(await (await start(containers[0].host, { command: healthcheck })).exited).toBe(0);

    const topology = await eventually(async () => {
      const calls = `await cache.set("greeting", "hello"); return cache.topology();`;
      const seen = await client(gateway, { endpoints: ["127.0.0.1:50051"], token: TOKEN }, calls);
      expect(seen.members).toMatchObject(
        numbers.map((n) => ({ id: `cache${n}`, address: `127.0.0.1:5005${n}`, state: "alive" })),
      );
      return seen;
    });
    expect(topology.replication).toBe(3);
    for (const n of numbers) {
      const url = `http://127.0.0.1:808${n}/v1/cache/greeting`;
      await eventually(async () =>
        expect(await http(gateway, url, "--oauth2-bearer", TOKEN)).toEqual({ status: 200, body: "hello" }),
      );
      expect((await http(gateway, url)).status).toBe(401);
    }
    expect(await containers[4].kill("SIGTERM")).toBe(0);
  },
  180_000,
);
