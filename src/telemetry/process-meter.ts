import { LatencyHistogram } from "../model/latency-histogram.js";
import { counter, gauge, type MetricValues } from "../model/metrics.js";
import { familiesOf, type Family, unlabelled } from "./family.js";

const PROCESS_METRICS = {
  processResidentBytes: gauge("Memory that the process holds."),
  processHeapBytes: gauge("The JavaScript heap in use. Entries are kept outside it."),
  processCpuMs: counter("Processor time used, in user and system mode."),
  uptimeMs: gauge("Time since the process started."),
};

const TICK_MS = 100;

/**
 * Event-loop delay is how late a timer fires. Node's own monitor has to be reset by its reader, and these
 * figures have several readers.
 */
export class ProcessMeter {
  private readonly loopDelay = new LatencyHistogram();
  private readonly timer: NodeJS.Timeout;

  constructor(onTick: () => void) {
    let lastMs = performance.now();
    this.timer = setInterval(() => {
      const nowMs = performance.now();
      this.loopDelay.record(Math.max(0, nowMs - lastMs - TICK_MS));
      lastMs = nowMs;
      onTick();
    }, TICK_MS).unref();
  }

  families(): Family[] {
    const { rss, heapUsed } = process.memoryUsage();
    const { user, system } = process.cpuUsage();
    const values: MetricValues<typeof PROCESS_METRICS> = {
      processResidentBytes: rss,
      processHeapBytes: heapUsed,
      processCpuMs: Math.round((user + system) / 1_000),
      uptimeMs: Math.round(performance.now()),
    };
    return [
      ...familiesOf(PROCESS_METRICS, values),
      {
        name: "eventLoopDelayMs",
        kind: "histogram",
        help: "How late a timer fired, ten times a second.",
        series: unlabelled(this.loopDelay),
      },
    ];
  }

  close(): void {
    clearInterval(this.timer);
  }
}
