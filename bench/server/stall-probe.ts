/** Loaded into a node with `--import`. Answers each message with the longest stall since the last. */
import { monitorEventLoopDelay } from "node:perf_hooks";

const delays = monitorEventLoopDelay({ resolution: 1 });
delays.enable();

process.on("message", () => {
  process.send?.({ longestStallMs: delays.max / 1e6 });
  delays.reset();
});
