import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Suite } from "../suite.js";
import { waitUntil } from "../wait.js";
import { getAndSet, race, standardLoad } from "./race.js";
import { hyperCache } from "./systems.js";

export const tls: Suite = {
  name: "tls",
  description: "one node with TLS, against one without",
  async run(settings) {
    const directory = mkdtempSync(join(tmpdir(), "hypercache-bench-"));
    const [certFile, keyFile] = [join(directory, "cert.pem"), join(directory, "key.pem")];
    try {
      const request = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=bench";
      const names = ["-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost"];
      execFileSync("openssl", [...request.split(" "), ...names, "-out", certFile, "-keyout", keyFile], {
        stdio: "pipe",
      });
      await using secure = await hyperCache(1, { "tls-cert": certFile, "tls-key": keyFile });
      await using plain = await hyperCache(1);
      const target = { ...secure.target, caFile: certFile };
      const systems = [
        { ...secure, name: "with TLS", target },
        { ...plain, name: "without" },
      ];
      return await race(settings, systems, standardLoad(settings), getAndSet("TLS"));
    } finally {
      rmSync(directory, { recursive: true });
    }
  },
};

export const tracing: Suite = {
  name: "tracing",
  description: "one node that exports spans over OTLP for one operation in 100, against one that does not",
  async run(settings) {
    let exported = false;
    const collector = createServer((request, response) => {
      exported ||= request.url === "/v1/traces";
      request.resume().on("end", () => response.end());
    });
    await once(collector.listen(0, "127.0.0.1"), "listening");
    try {
      const env = {
        OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${(collector.address() as AddressInfo).port}`,
        OTEL_EXPORTER_OTLP_PROTOCOL: "http/protobuf",
      };
      await using traced = await hyperCache(1, {}, { env });
      await using plain = await hyperCache(1);
      const target = { ...traced.target, tracedShare: 0.01 };
      const systems = [
        { ...traced, name: "with tracing", target },
        { ...plain, name: "without" },
      ];
      const rows = await race(settings, systems, standardLoad(settings), getAndSet("Tracing"));
      await waitUntil("the node to export a span", () => exported, { timeoutMs: 10_000 });
      return rows;
    } finally {
      collector.close();
    }
  },
};
