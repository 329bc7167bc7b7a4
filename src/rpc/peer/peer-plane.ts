import { setTimeout as sleep } from "node:timers/promises";
import type { Log } from "../../model/environment.js";
import type { PeerHandler } from "../../replication/transport.js";
import type { GuardedService } from "../server/service.js";
import { MAX_QUEUED_BYTES } from "./frame-queue.js";
import type { Protocol } from "./protocol.js";
import { PeerService } from "./service.js";
import { type PeerTracer, traceRequests } from "./tracing.js";
import { GrpcTransport, type PeerChannelOptions } from "./transport.js";
import { V1 } from "./v1/protocol.js";
import { V2 } from "./v2/protocol.js";

/** All are served. A peer is called in the first that it knows. */
const PROTOCOLS = [V2, V1];
const IDLE_MS = 60_000;
const FLUSH_MS = 250;
const FLUSH_POLL_MS = 5;

export interface PeerPlaneOptions {
  log: Log;
  /** The token, TLS and compression with which peers are dialled. */
  channel?: PeerChannelOptions;
  tracer?: PeerTracer;
  /** For each stream, either way. Past it the connection is dropped, and the core hears of that. */
  maxQueuedBytes?: number;
  idleMs?: number;
  protocols?: readonly Protocol[];
}

/** One node's end of the peer plane: `service` goes on its peer listener, and `transport` to its core. */
export class PeerPlane {
  readonly transport: GrpcTransport;
  readonly service: GuardedService;
  private readonly receiver: PeerService;
  private readonly tracer: PeerTracer | undefined;

  constructor(options: PeerPlaneOptions) {
    const { log, channel = {}, maxQueuedBytes = MAX_QUEUED_BYTES, idleMs = IDLE_MS } = options;
    const { protocols = PROTOCOLS } = options;
    this.transport = new GrpcTransport({ log, protocols, channel, maxQueuedBytes, idleMs });
    this.receiver = new PeerService({ log, protocols, maxQueuedBytes });
    this.service = this.receiver.methods;
    this.tracer = options.tracer;
  }

  /** Until this is called, peers are told that the node is unavailable. */
  attach(handler: PeerHandler): void {
    this.transport.attach(handler);
    this.receiver.attach(this.tracer ? traceRequests(handler, this.tracer) : handler);
  }

  /** Gives last words a moment to leave, and then ends every stream, both ways. */
  async close(): Promise<void> {
    for (let waitedMs = 0; waitedMs < FLUSH_MS; waitedMs += FLUSH_POLL_MS) {
      if (this.transport.isFlushed() && this.receiver.isFlushed()) break;
      await sleep(FLUSH_POLL_MS);
    }
    this.transport.close();
    this.receiver.close();
  }
}
