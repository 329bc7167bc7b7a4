import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { scratchDirectory } from "../support/certificates.js";
import { startServer } from "../support/processes.js";
import { hasTool } from "../support/tools.js";
import { CHECKOUT, run } from "./project.js";

test.skipIf(!hasTool("go"))(
  "the Go example passes go vet, and runs as its README says",
  { timeout: 600_000 },
  async () => {
    const scratch = scratchDirectory();
    onTestFinished(() => scratch.remove());
    // Debian's packages stand in for `go mod tidy`. They need a GOPATH, where a package's folder is its import path.
    const folder = scratch.path("src/hypercache");
    cpSync(join(CHECKOUT, "clients/go"), folder, { recursive: true });
    cpSync(join(CHECKOUT, "proto"), scratch.path("proto"), { recursive: true });
    const readme = readFileSync(join(folder, "README.md"), "utf8");
    const [commands, output] = [...readme.matchAll(/```\w+\n([^`]*)```/g)].map(([, text]) => text);

    const node = await startServer({ "auth-token": "a-secret-for-the-test" });
    onTestFinished(() => node.kill());
    const script = `
    export GO111MODULE=off CGO_ENABLED=0 GOPATH="$1:/usr/share/gocode" HYPERCACHE_TOKEN=a-secret-for-the-test
    ${commands.replace("go mod tidy", "go vet .").replace("127.0.0.1:50051", node.addresses.grpc)}
    protoc -I ../../proto --go_out=module=hypercache:. $(find ../../proto -name '*.proto')`;
    expect(await run(folder, "sh", "-ec", script, "sh", scratch.path(""))).toBe(output);
  },
);
