import { createClient } from "nice-grpc";
import { HealthDefinition } from "nice-grpc-server-health";
import { openChannel } from "../../src/rpc/channel.js";
import { SERVING_STATUS } from "../../src/rpc/health.js";

/** For `expect.poll` and `vi.waitFor`: long enough for a loaded machine. */
export const PATIENTLY = { timeout: 45_000, interval: 100 };

/** What `grpc.health.v1` says, such as "SERVING". */
export async function healthOf(endpoint: string): Promise<string | undefined> {
  const channel = openChannel(endpoint);
  try {
    const { status } = await createClient(HealthDefinition, channel).check({ service: "" });
    return Object.entries(SERVING_STATUS).find(([, number]) => number === Number(status))?.[0];
  } finally {
    channel.close();
  }
}

export async function httpStatusOf(address: string, path: string): Promise<number> {
  const response = await fetch(`http://${address}${path}`);
  await response.arrayBuffer();
  return response.status;
}
