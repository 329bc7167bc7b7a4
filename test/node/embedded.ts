import { onTestFinished } from "vitest";
import { type NodeOptions, startNode } from "../../src/index.js";

export const ANY_PORT = "127.0.0.1:0";
/** The addresses of a node that serves no HTTP. */
export const GRPC_ONLY = { grpcAddr: ANY_PORT, distAddr: ANY_PORT, apiAddr: "off", mgmtAddr: "off" };

/** A node in this process, which costs far less than a `serve`. It ends with the test. */
export async function startEmbedded(options: NodeOptions<string> = {}) {
  const node = await startNode<string>({
    ...GRPC_ONLY,
    ...{ logLevel: "silent", serializer: "text", timeoutMs: 30_000, readyWaitMs: 30_000 },
    ...options,
  });
  onTestFinished(() => node.close({ drain: false }));
  return node;
}
