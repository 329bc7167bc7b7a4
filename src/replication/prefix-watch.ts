import { randomId } from "../model/chance.js";
import type { Cancel } from "../model/environment.js";
import { WATCH_HEARTBEAT_MS, type WatchEvent } from "../model/queries.js";
import { partitionOf } from "../ring/partition.js";
import { standingError } from "./availability.js";
import { POLL_HOLD_MS, RESET } from "./change-feed.js";
import type { Context } from "./context.js";
import { EventOrder } from "./event-order.js";
import type { ChangesReply } from "./messages.js";
import type { Peer } from "./peer.js";

const HEARTBEAT: WatchEvent = { type: "heartbeat", key: "", version: 0 };
const POLL_TIMEOUT_MS = 4 * POLL_HOLD_MS;
const REOPEN_MS = 50;

/** One set of subscriptions, made under one picture of who can be heard. */
interface Circuit {
  id: number;
  unheard: number[];
  /** When each source was last sent a poll that it answered; this node is `undefined`. */
  confirmedAt: Map<Peer | undefined, number>;
  unopened: number;
}

/**
 * The changes under one prefix, gathered from every member. For a member that cannot be heard, the
 * others report its writes as they store them. Whenever the arrangement changes, it starts again
 * with a reset.
 */
export class PrefixWatch {
  private readonly context: Context;
  private readonly prefix: string;
  private readonly emit: (event: WatchEvent) => void;
  private circuit: Circuit | undefined;
  private cancelReopen: Cancel = () => undefined;
  private cancelHeartbeat: Cancel = () => undefined;
  private readonly order = new EventOrder<Peer | undefined>();

  constructor(context: Context, prefix: string, emit: (event: WatchEvent) => void) {
    this.context = context;
    this.prefix = prefix;
    this.emit = emit;
    this.beat();
    this.reopen(0);
  }

  get live(): boolean {
    return this.circuit?.unopened === 0;
  }

  reopen(delayMs = REOPEN_MS): void {
    this.circuit = undefined;
    this.cancelReopen();
    this.cancelReopen = this.context.env.after(delayMs, () => this.open());
  }

  close(): void {
    this.circuit = undefined;
    this.cancelReopen();
    this.cancelHeartbeat();
  }

  private open(): void {
    const { ownership, hasher, env } = this.context;
    const isUnheard = (peer: Peer | undefined): boolean => peer?.usable === false;
    // If those out of earshot can form a quorum by themselves, nothing can be promised.
    const blind = ownership.groups.some((owners) =>
      owners.isMajority(owners.where(isUnheard) & ~owners.lost),
    );
    if (blind || standingError(this.context, "quorum")) return this.reopen(4 * REOPEN_MS);
    const peers = [...ownership.peers.values()];
    const sources = [...peers.filter((peer) => peer.usable), undefined];
    const circuit: Circuit = {
      id: randomId(env),
      unheard: peers.filter(isUnheard).map((peer) => hasher(peer.id)),
      confirmedAt: new Map(),
      unopened: sources.length,
    };
    this.circuit = circuit;
    for (const source of sources) if (this.circuit === circuit) this.poll(circuit, source, 0);
  }

  private poll(circuit: Circuit, source: Peer | undefined, sequence: number): void {
    const { feed, env, options } = this.context;
    const request = { subscription: circuit.id, sequence, prefix: this.prefix, unheard: circuit.unheard };
    const sentAt = env.now();
    const onReply = (reply: ChangesReply | string): void => {
      if (this.circuit !== circuit) return;
      if (typeof reply === "string" || reply.lost) return this.reopen();
      circuit.confirmedAt.set(source, sentAt);
      this.poll(circuit, source, sequence + 1);
      if (sequence === 0 && --circuit.unopened === 0) this.reset();
      // What comes before the opening reset is covered by it.
      for (const event of reply.events) if (this.circuit === circuit && this.live) this.relay(event, source);
    };
    if (source === undefined) return feed.poll(options.nodeId, request, onReply);
    // The opening poll is answered at once, so its silence does tell against the link.
    if (!source.call("changes", request, { patient: sequence > 0, timeoutMs: POLL_TIMEOUT_MS }, onReply))
      this.reopen();
  }

  private relay(event: WatchEvent, source: Peer | undefined): void {
    const { type, key, version } = event;
    if (type !== "reset" && this.order.admit(source, partitionOf(this.context.hasher(key)), version)) {
      this.emit(event);
    } else {
      this.reset();
    }
  }

  private reset(): void {
    this.order.forget();
    this.emit(RESET);
  }

  /** A heartbeat vouches for every source, so it waits until all of them have answered lately. */
  private beat(): void {
    const { env, lease } = this.context;
    this.cancelHeartbeat = env.after(WATCH_HEARTBEAT_MS / 2, () => {
      this.beat();
      const since = env.now() - 2 * POLL_HOLD_MS - WATCH_HEARTBEAT_MS / 2;
      if (this.live && lease.isHeld() && [...this.circuit!.confirmedAt.values()].every((at) => at >= since)) {
        this.emit(HEARTBEAT);
      }
    });
  }
}
