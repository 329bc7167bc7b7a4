import type { Backend } from "../backends/backend.js";
import { type CacheError, toCacheError } from "../model/errors.js";
import { LatencyHistogram } from "../model/latency-histogram.js";
import { counter } from "../model/metrics.js";
import { type Done, OPERATION_KINDS, type OperationKind } from "../model/operation.js";
import type { Family } from "./family.js";
import { Tally } from "./tally.js";

const REQUEST_KINDS = [...OPERATION_KINDS, "scan", "clear"] as const;
type RequestKind = (typeof REQUEST_KINDS)[number];

/** Of each kind, this many operations are timed after each `renew`, and then one in `SAMPLE_WEIGHT`. */
const TIMED_IN_FULL = 32;
const SAMPLE_WEIGHT = 64;

class KindMeter {
  requests = 0;
  readonly latency = new LatencyHistogram();
  inFullLeft = TIMED_IN_FULL;
  private untilSample = gapToNextSample();

  /** How many operations the timing of this one stands for; 0 if it is not to be timed. */
  nextWeight(): number {
    if (this.inFullLeft > 0) {
      this.inFullLeft--;
      return 1;
    }
    if (--this.untilSample > 0) return 0;
    this.untilSample = gapToNextSample();
    return SAMPLE_WEIGHT;
  }
}

/** Uneven, or a client that sends batches of one size would have the same place in each timed. */
function gapToNextSample(): number {
  return 1 + Math.floor(Math.random() * (2 * SAMPLE_WEIGHT - 1));
}

/**
 * Counts every request and error exactly. Two readings of the clock and a closure would be a large part
 * of what a pipelined operation costs, so under load latency is a weighted sample.
 */
export class RequestMeter {
  private readonly kinds = Object.fromEntries(REQUEST_KINDS.map((kind) => [kind, new KindMeter()])) as Record<
    RequestKind,
    KindMeter
  >;
  private readonly errors = new Tally();

  /** The methods to use in place of the backend's own. */
  measure(backend: Pick<Backend, "execute" | "scan" | "clear">): Pick<Backend, "execute" | "scan" | "clear"> {
    // A stream passes one `done` for all its operations, so they share one wrapper.
    let lastDone: Done | undefined;
    let lastWrapper: Done;
    return {
      execute: (op, done) => {
        const meter = this.meterOf(op.kind);
        meter.requests++;
        const weight = meter.nextWeight();
        if (done !== lastDone) {
          lastDone = done;
          lastWrapper = this.countingErrors(done);
        }
        backend.execute(op, weight === 0 ? lastWrapper : timing(lastWrapper, meter.latency, weight));
      },
      scan: (request) => this.time("scan", () => backend.scan(request)),
      clear: (request) => this.time("clear", () => backend.clear(request)),
    };
  }

  /** For an operation that an edge turned away before the backend saw it. */
  countRefusal(kind: OperationKind, error: CacheError): void {
    this.kinds[kind].requests++;
    this.countError(kind, error);
  }

  renew(): void {
    for (const kind of OPERATION_KINDS) this.kinds[kind].inFullLeft = TIMED_IN_FULL;
  }

  families(): Family[] {
    const byKind = <Value>(
      read: (meter: KindMeter) => Value,
    ): { labels: { operation: string }; value: Value }[] =>
      REQUEST_KINDS.map((operation) => ({ labels: { operation }, value: read(this.kinds[operation]) }));
    return [
      {
        name: "requests",
        ...counter("Operations that clients sent to this node. Each item of a batch is one."),
        series: byKind((meter) => meter.requests),
      },
      {
        name: "requestErrors",
        ...counter("Operations that failed or were refused."),
        series: this.errors.series(),
      },
      {
        name: "requestDurationMs",
        kind: "histogram",
        help: "Time from starting an operation to its result. Sampled under load.",
        series: byKind((meter) => meter.latency),
      },
    ];
  }

  /** A property read by a changing name is a hash look-up; these two comparisons are not. */
  private meterOf(kind: OperationKind): KindMeter {
    return kind === "get" ? this.kinds.get : kind === "set" ? this.kinds.set : this.kinds[kind];
  }

  private countingErrors(done: Done): Done {
    return (op, result) => {
      if (result.error !== undefined) this.countError(op.kind, result.error);
      done(op, result);
    };
  }

  private countError(operation: RequestKind, { code }: CacheError): void {
    this.errors.add({ operation, code });
  }

  private async time<T>(kind: RequestKind, run: () => Promise<T>): Promise<T> {
    const startMs = performance.now();
    this.kinds[kind].requests++;
    try {
      return await run();
    } catch (thrown) {
      this.countError(kind, toCacheError(thrown));
      throw thrown;
    } finally {
      this.kinds[kind].latency.record(performance.now() - startMs);
    }
  }
}

function timing(done: Done, latency: LatencyHistogram, weight: number): Done {
  const startMs = performance.now();
  return (op, result) => {
    latency.record(performance.now() - startMs, weight);
    done(op, result);
  };
}
