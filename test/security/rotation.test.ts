import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { expect, onTestFailed, onTestFinished, test } from "vitest";
import { connect } from "../../clients/typescript/src/index.js";
import { openChannel } from "../../src/rpc/channel.js";
import { request } from "../http/request.js";
import { createAuthority, scratchDirectory, type Issued } from "../support/certificates.js";
import { eventually } from "../support/eventually.js";
import { printLogs, startCluster } from "../support/processes.js";
import { hasTool } from "../support/tools.js";
import { callRpc } from "./rpcs.js";

const NODES = ["n1", "n2", "n3"];
const CALLERS = 6;
const PAUSE_MS = 25;

const text = (path: string) => readFileSync(path, "utf8");

/** Keeps calling until it is stopped. An increment is never retried, so it shows any stream that was cut. */
function startLoad(cache: Awaited<ReturnType<typeof connect<Buffer>>>) {
  const errors: unknown[] = [];
  const rounds = Array<number>(CALLERS).fill(0);
  let isStopped = false;
  const callers = rounds.map(async (_, caller) => {
    while (!isStopped) {
      const round = rounds[caller] + 1;
      const key = `key-${caller}-${round % 10}`;
      try {
        await cache.set(key, `${round}`);
        expect(String(await cache.get(key))).toBe(`${round}`);
        expect(await cache.increment(`counter-${caller}`, 1)).toBe(round);
      } catch (error) {
        errors.push(error);
      }
      rounds[caller] = round;
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    }
  });
  return {
    errors,
    /** Resolves when every caller has got somewhere. */
    async progress() {
      const before = [...rounds];
      await eventually(() => expect(rounds.every((round, caller) => round > before[caller] + 3)).toBe(true));
    },
    async stop() {
      isStopped = true;
      await Promise.all(callers);
    },
  };
}

test.skipIf(!hasTool("openssl"))(
  "a cluster on mutual TLS changes its CA, its certificates and its tokens under load, and no call fails",
  { timeout: 120_000 },
  async () => {
    const { path, remove } = scratchDirectory();
    onTestFinished(remove);
    const [oldCa, newCa] = ["old", "new"].map((name) => createAuthority({ path, remove }, name));
    const [oldClient, newClient] = [oldCa.client("app"), newCa.client("app")];
    const save = (name: string, ...lines: string[]) => {
      writeFileSync(path("draft"), lines.join("\n"));
      renameSync(path("draft"), path(name));
    };
    const install = (name: string, { certFile, keyFile }: Issued) => {
      save(`${name}.crt`, text(certFile));
      save(`${name}.key`, text(keyFile));
    };
    const saveTokens = (...ages: string[]) => {
      for (const kind of ["client", "peer"]) save(`${kind}-tokens`, ...ages.map((age) => `${age}-${kind}`));
    };

    save("ca.crt", text(oldCa.caFile));
    saveTokens("old");
    install("app", oldClient);
    for (const id of NODES) install(id, oldCa.node(id));
    const cluster = await startCluster(NODES.length, (index) => ({
      "tls-cert": path(`${NODES[index]}.crt`),
      "tls-key": path(`${NODES[index]}.key`),
      "tls-ca": path("ca.crt"),
      "tls-client-auth": "require",
      "auth-token-file": path("client-tokens"),
      "peer-token-file": path("peer-tokens"),
      // No certificate has this name, so peers need their token as well as a certificate.
      "peer-names": "nobody",
      compression: "gzip",
    }));
    onTestFinished(() => cluster.close());
    onTestFailed(() => printLogs(cluster.nodes));

    let token = "old-client";
    let timesAsked = 0;
    const cache = await connect({
      endpoints: cluster.endpoints,
      token: () => (timesAsked++, token),
      tls: { caFile: path("ca.crt"), certFile: path("app.crt"), keyFile: path("app.key") },
      compression: "gzip",
      timeoutMs: 30_000,
    });
    onTestFinished(() => cache.close());
    const load = startLoad(cache);
    onTestFinished(() => load.stop());

    /** Makes a change, and waits until every node has taken up these files and calls have gone through. */
    async function step(files: string[], change: () => void) {
      const reloads = () =>
        cluster.nodes.flatMap(({ process }) =>
          files.map(
            (file) => process.logs().filter((l) => l.includes(file) && l.includes("reloaded")).length,
          ),
        );
      const before = reloads();
      change();
      await eventually(() => expect(reloads().every((count, index) => count > before[index])).toBe(true));
      await load.progress();
    }
    const TOKENS = ["client-tokens", "peer-tokens"];

    await load.progress();
    await step(["ca.crt", ...TOKENS], () => {
      save("ca.crt", text(oldCa.caFile), text(newCa.caFile));
      saveTokens("old", "new");
    });
    const issued = NODES.map((id) => newCa.node(id));
    await step(["ca.crt"], () => NODES.forEach((id, index) => install(id, issued[index])));
    install("app", newClient);
    await step(["ca.crt"], () => save("ca.crt", text(newCa.caFile)));
    // A new token means new connections, between nodes too, and so handshakes with the new certificates.
    await step(TOKENS, () => {
      saveTokens("new", "old");
      [token, timesAsked] = ["new-client", 0];
    });
    await eventually(() => expect(timesAsked).toBeGreaterThan(NODES.length));
    await load.progress();
    await step(TOKENS, () => saveTokens("new"));
    await load.stop();
    expect(load.errors).toEqual([]);

    for (const { addresses } of cluster.nodes) {
      const outcomes = async ({ certFile, keyFile }: Issued, age: string) => {
        const tls = { ca: text(newCa.caFile), cert: text(certFile), key: text(keyFile) };
        const rpc = async (address: string, name: string, kind: string, message?: object) => {
          const channel = openChannel(address, { tls });
          const { status } = await callRpc(channel, name, message, `${age}-${kind}`);
          channel.close();
          return status;
        };
        const http = (address: string, line: string) =>
          request(address, line, { ...tls, token: `${age}-client` }).then(
            ({ status }) => status,
            () => "no handshake",
          );
        return Promise.all([
          rpc(addresses.grpc, "CacheService/Get", "client", { key: "counter-0" }),
          rpc(addresses.peer, "PeerService/Gossip", "peer"),
          http(addresses.api, "GET /v1/cache/counter-0"),
          http(addresses.management, "GET /stats"),
        ]);
      };
      expect(await outcomes(newClient, "new")).toEqual(["OK", "OK", 200, 200]);
      expect(await outcomes(newClient, "old")).toEqual(["UNAUTHENTICATED", "UNAUTHENTICATED", 401, 401]);
      expect(await outcomes(oldClient, "new")).toEqual([
        ...["UNAVAILABLE", "UNAVAILABLE"],
        ...["no handshake", "no handshake"],
      ]);
    }
  },
);
