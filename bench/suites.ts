import { embedded } from "./embedded.js";
import { hitRatio } from "./hit-ratio/suite.js";
import { churn, massExpiry, memory, tenMillion } from "./server/memory.js";
import { nearCache } from "./server/near-cache.js";
import { tls, tracing } from "./server/overheads.js";
import { python } from "./server/python.js";
import { idle, rebalance, repair, restart, startUp } from "./server/recovery.js";
import { release } from "./server/release.js";
import {
  connections,
  largeValues,
  latency,
  oneCaller,
  oneNode,
  redisBackend,
  threeNodes,
  unary,
} from "./server/throughput.js";
import type { Suite } from "./suite.js";

/** In the order in which they run. */
export const SUITES: Suite[] = [
  oneNode,
  threeNodes,
  oneCaller,
  unary,
  release,
  python,
  memory,
  embedded,
  hitRatio,
  redisBackend,
  nearCache,
  startUp,
  largeValues,
  connections,
  latency,
  tls,
  tracing,
  tenMillion,
  massExpiry,
  churn,
  restart,
  repair,
  idle,
  rebalance,
];
