import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { promisify } from "node:util";
import ts from "typescript";
import { expect, test } from "vitest";
import { startEmbedded } from "../node/embedded.js";
import { BUF } from "../wire/buf.js";

const samplesOf = (page: string) =>
  [...readFileSync(page, "utf8").matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);

/** What each sample prints. It imports the built package by its name, and must end by itself. */
async function runEach(samples: string[]) {
  const outputs = [];
  for (const sample of samples) {
    const { outputText } = ts.transpileModule(sample, {
      compilerOptions: { target: ts.ScriptTarget.ES2023 },
    });
    const args = ["--input-type=module", "--eval", outputText];
    outputs.push((await promisify(execFile)(process.execPath, args, { timeout: 50_000 })).stdout);
  }
  return outputs;
}

test("the samples in docs/client.md run against a node", async () => {
  const node = await startEmbedded();
  const samples = samplesOf("docs/client.md").map((code) =>
    code.replaceAll("127.0.0.1:50051", node.addresses.grpc),
  );
  expect(await runEach(samples)).toEqual([
    "hello\n",
    "",
    expect.stringMatching(/^(reset.*\n)+set user:7\n$/),
    "42\n",
  ]);
});

test("the samples in docs/middleware.md print what they say", async () => {
  expect(await runEach(samplesOf("docs/middleware.md"))).toEqual([
    expect.stringMatching(/\n1\n$/),
    "set failed with FORBIDDEN\n",
    "500\n",
  ]);
});

test("the samples in the README run, and its grpcurl request reads what they wrote", async () => {
  const node = await startEmbedded();
  const samples = samplesOf("README.md").map((code) =>
    code.replaceAll("127.0.0.1:50051", node.addresses.grpc),
  );
  expect(await runEach(samples)).toEqual(["hello\n1\n{ name: 'Ada' }\n", "Ada\n"]);

  // grpcurl is in no registry; buf curl makes the same call, by reflection too.
  const [, request, method] = /^grpcurl -plaintext -d '(.*)' \S+ (\S+)$/m.exec(
    readFileSync("README.md", "utf8"),
  )!;
  const curl = ["curl", "--protocol", "grpc", "--http2-prior-knowledge", "-d", request];
  const url = `http://${node.addresses.grpc}/${method}`;
  const { stdout } = await promisify(execFile)(BUF, [...curl, url], {
    env: { PATH: process.env.PATH, HOME: tmpdir() },
  });
  expect(atob(JSON.parse(stdout).item.value)).toBe('"hello"');
});
