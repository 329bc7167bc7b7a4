import { Option } from "commander";
import { connect } from "../../clients/typescript/src/index.js";
import type { SharedCache } from "../cache/shared/shared-cache.js";
import { MAX_BATCH_BYTES } from "../model/limits.js";
import { CONSISTENCIES, type Consistency } from "../model/operation.js";
import { type ConnectionFlags, connectionOf } from "./connection.js";

export interface DataFlags extends ConnectionFlags {
  consistency?: Consistency;
}

export function consistencyOption(): Option {
  return new Option("--consistency <level>", "how many owners must answer").choices(CONSISTENCIES);
}

/** Connects for the length of one command. The size of values is left for the node to judge. */
export async function withCache(
  flags: ConnectionFlags,
  use: (cache: SharedCache) => Promise<void>,
): Promise<void> {
  const cache = await connect({ ...(await connectionOf(flags)), maxValueBytes: MAX_BATCH_BYTES });
  try {
    await use(cache);
  } finally {
    await cache.close();
  }
}
