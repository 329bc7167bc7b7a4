import type { Message } from "../membership/envelope.js";
import type { MemberRecord, Seat } from "../membership/messages.js";
import { isDown } from "../membership/roster.js";
import type { View } from "../membership/view.js";
import { randomId } from "../model/chance.js";
import { ATTEMPT_TIMEOUT_MS, attemptTimeoutMs, DEFAULT_CALL_TIMEOUT_MS, MIB } from "../model/limits.js";
import { isServing } from "../model/topology.js";
import type { Entry } from "../store/entry.js";
import type { Method, ReplyOf, RequestOf } from "./messages.js";
import type { Counters } from "./metrics.js";
import { ReplicaChannel } from "./replica-channel.js";
import type { Transport } from "./transport.js";

/**
 * An `unsent` request was certainly not acted on. A `lost` one may have been, and so may a `declined`
 * one, if the network repeated it.
 */
export type Failure = "unsent" | "declined" | "lost";

export interface CallOptions {
  /** What the request and its reply are expected to weigh. A heavy link is given more time. */
  bytes?: number;
  timeoutMs?: number;
  /** A long poll, whose silence means nothing. */
  patient?: boolean;
  /** Cannot be sent again, so it waits on while a silent link is still connected. */
  enduring?: boolean;
  /** Can go to another peer, so a stalled link gets no time beyond `timeoutMs`, however heavy it is. */
  divertible?: boolean;
}

interface Call {
  bytes: number;
  patient: boolean;
  enduring: boolean;
  lastTick: number;
  lastTickIfStalled: number;
  /** Returns true to hear further replies. */
  done(reply: unknown): boolean | void;
}

export interface PeerParts {
  view: View;
  transport: Transport;
  counters: Counters;
  onUsableChange(): void;
  /** This node's copies of the keys with these hashes. */
  copiesOf(hashes: Set<number>): Entry[];
}

/** Time on a link is counted in ticks, so that a stall of this process is not blamed on the peer. */
const TICK_MS = 25;
const PING_AFTER_TICKS = 2;
const SLOW_AFTER_TICKS = 4;
const PING_BROKEN_EVERY_TICKS = 4;
const RECONNECT_EVERY_TICKS = 80;
const CALL_TIMEOUT_MS = 1_500;
/** Past this, calls are not sent: reads go elsewhere and writes become hints. */
const MAX_OWED_BYTES = 48 * MIB;

/** The link to one life of another member: pairs replies with calls, and judges whether it works. */
export class Peer {
  readonly id: string;
  readonly life: number;
  readonly replica: ReplicaChannel;
  address = "";
  /** Worth sending to: up, as far as gossip knows, and answering. */
  usable = false;
  /** Says that it takes requests. */
  serving = false;
  /** Late with replies, so that reads are better sent elsewhere. */
  slow = false;
  private readonly parts: PeerParts;
  private readonly calls = new Map<number, Call>();
  private lastCall: number;
  private down = true;
  private broken = false;
  /** Whether the connection has ended since the peer last spoke. */
  private hungUp = false;
  private ticking = false;
  private ticks = 0;
  private silentTicks = 0;
  /** Set as a silence begins. What is sent later cannot be what holds up the first reply. */
  private allowedSilenceMs = 0;
  private urgentCalls = 0;
  private owedBytes = 0;

  constructor(seat: Seat, parts: PeerParts) {
    this.id = seat.id;
    this.life = seat.life;
    this.parts = parts;
    this.lastCall = randomId(parts.view.env);
    this.replica = new ReplicaChannel(this, parts);
  }

  get idle(): boolean {
    return this.urgentCalls === 0;
  }

  /** Silent for a whole attempt. A heavy link is not broken by that, but its peer is no use as a primary. */
  get stalled(): boolean {
    return this.silentTicks * TICK_MS >= ATTEMPT_TIMEOUT_MS;
  }

  /** Silent, but not for long, and its connection has not ended. A call that needs it does well to wait. */
  get mayBePaused(): boolean {
    return !this.down && !this.hungUp && this.silentTicks * TICK_MS < DEFAULT_CALL_TIMEOUT_MS;
  }

  /** Follows gossip. With no record, or another life's, this one is gone. */
  update(record: MemberRecord | undefined): void {
    const down = record?.life !== this.life || isDown(record);
    this.serving = !down && isServing(record);
    if (!down) this.address = record.address;
    if (down === this.down) return;
    this.down = down;
    this.setBroken(false);
    if (down) this.failCalls(() => true);
  }

  /** `done` is never called before this returns. Returns false, and sends nothing, if the link cannot take it. */
  call<M extends Method>(
    method: M,
    body: RequestOf<M>,
    options: CallOptions,
    done: (reply: ReplyOf<M> | Failure) => boolean | void,
  ): boolean {
    const { bytes = 0, patient = false, enduring = false, timeoutMs = CALL_TIMEOUT_MS } = options;
    if (!this.usable || (this.owedBytes > 0 && this.owedBytes + bytes > MAX_OWED_BYTES)) return false;
    this.owedBytes += bytes;
    if (!patient) this.urgentCalls++;
    const lastTick = this.ticks + (timeoutMs + (patient ? 0 : attemptTimeoutMs(this.owedBytes))) / TICK_MS;
    const lastTickIfStalled = options.divertible ? this.ticks + timeoutMs / TICK_MS : lastTick;
    this.calls.set(++this.lastCall, { bytes, patient, enduring, lastTick, lastTickIfStalled, done });
    this.send(method, body, this.lastCall);
    this.keepTicking();
    return true;
  }

  /** `undefined` on any failure. */
  ask<M extends Method>(
    method: M,
    body: RequestOf<M>,
    options: CallOptions = {},
  ): Promise<ReplyOf<M> | undefined> {
    return new Promise((resolve) => {
      const sent = this.call(method, body, options, (reply) =>
        resolve(typeof reply === "string" ? undefined : reply),
      );
      if (!sent) resolve(undefined);
    });
  }

  onReply({ header, body }: Message<unknown>): void {
    this.silentTicks = 0;
    this.slow = this.hungUp = false;
    if (this.broken) this.setBroken(false);
    const call = this.calls.get(header.call);
    if (call === undefined) return;
    this.forget(header.call, call);
    if (call.done(body ?? "declined") === true) this.remember(header.call, call);
  }

  /** The connection has ended, or somebody else answers at the address. */
  onDisconnect(): void {
    this.hungUp = true;
    if (!this.down) this.setBroken(true);
    this.failCalls(() => true);
  }

  private send<M extends Method>(method: M, body: RequestOf<M>, call: number): void {
    const { transport, view } = this.parts;
    transport.send(this.address, method, { header: view.header(this.id, call), body });
  }

  private ping(): void {
    this.send("replicate", { writes: [], reads: [], touches: [] }, 0);
  }

  private keepTicking(): void {
    if (this.ticking) return;
    this.ticking = true;
    this.parts.view.env.after(TICK_MS, () => {
      this.ticking = false;
      this.tick();
      if (this.calls.size > 0 || this.broken || this.silentTicks > 0) this.keepTicking();
    });
  }

  private tick(): void {
    this.ticks++;
    this.silentTicks = this.broken || this.urgentCalls > 0 ? this.silentTicks + 1 : 0;
    if (this.silentTicks <= 1) this.allowedSilenceMs = attemptTimeoutMs(this.owedBytes);
    if (this.ticks % 4 === 0)
      this.failCalls((call) => (this.stalled ? call.lastTickIfStalled : call.lastTick) < this.ticks);
    if (this.broken) return this.tryToMend();
    if (this.silentTicks * TICK_MS >= this.allowedSilenceMs) {
      this.setBroken(true);
      return this.failCalls((call) => !call.enduring);
    }
    // The peer may be holding a request for good reason. A ping tells that from a dead link.
    if (this.silentTicks > 0 && this.silentTicks % SLOW_AFTER_TICKS === PING_AFTER_TICKS) this.ping();
    if (this.silentTicks === SLOW_AFTER_TICKS) {
      this.slow = true;
      this.replica.onSlow();
    }
  }

  private tryToMend(): void {
    if (this.silentTicks % RECONNECT_EVERY_TICKS === 0) {
      this.parts.transport.disconnect(this.address, "data");
      this.failCalls(() => true);
    }
    if (this.silentTicks % PING_BROKEN_EVERY_TICKS === 0) this.ping();
  }

  private setBroken(broken: boolean): void {
    if (broken && !this.broken) this.parts.counters.linksBroken++;
    this.broken = broken;
    if (broken) this.keepTicking();
    else this.silentTicks = 0;
    if (this.usable === (!broken && !this.down)) return;
    this.usable = !this.usable;
    this.slow = false;
    this.parts.onUsableChange();
  }

  private failCalls(which: (call: Call) => boolean): void {
    for (const [id, call] of [...this.calls]) {
      if (!this.calls.has(id) || !which(call)) continue;
      this.forget(id, call);
      call.done("lost");
    }
  }

  private remember(id: number, call: Call): void {
    this.calls.set(id, call);
    this.owedBytes += call.bytes;
    if (!call.patient) this.urgentCalls++;
  }

  private forget(id: number, call: Call): void {
    this.calls.delete(id);
    this.owedBytes -= call.bytes;
    if (!call.patient) this.urgentCalls--;
  }
}
