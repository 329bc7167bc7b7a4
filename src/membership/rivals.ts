import { isServing } from "../model/topology.js";
import type { Exchange } from "./exchange.js";
import type { Lease } from "./lease.js";
import type { Gossip, Layout } from "./messages.js";
import type { View } from "./view.js";

/** The time that a new cluster is given to begin serving, in heartbeats. */
const START_HEARTBEATS = 3;

/** Decides between two clusters of one name. The weaker empties itself, node by node, and joins the other. */
export class Rivals {
  private readonly view: View;
  private readonly lease: Lease;
  private readonly exchange: Exchange;
  private warnedOf = "";
  private enteredAt = 0;

  constructor(view: View, lease: Lease, exchange: Exchange) {
    this.view = view;
    this.lease = lease;
    this.exchange = exchange;
  }

  onEnter(): void {
    this.enteredAt = this.view.env.now();
  }

  /** For a message from another generation. Returns whether this node must give way. */
  meet(ours: Layout, { kind, layout: theirs, sender, strength }: Gossip): boolean {
    if (kind !== "sync" || theirs === undefined) {
      this.exchange.sync(sender);
      return false;
    }
    if (this.warnedOf !== theirs.generation) {
      this.warnedOf = theirs.generation;
      this.view.log.warn(
        { ours: ours.generation, theirs: theirs.generation, member: sender.id, address: sender.address },
        "met another cluster of the same name, and the weaker will empty itself and join the stronger; " +
          "if they are meant to be apart, give each its own `cluster` name",
      );
    }
    // Or a cluster that is founded beside the remnant of an old one would give way to it, again and again.
    const isStarting =
      this.view.env.now() - this.enteredAt < START_HEARTBEATS * this.view.options.heartbeatMs;
    if (isStarting && strength === 0 && !isServing(sender)) return false;
    if (!this.lease.isHeld()) this.lease.forfeitTenure();
    const advantage =
      strength - this.exchange.strength() ||
      Number(isServing(sender)) - Number(isServing(this.view.roster.self)) ||
      theirs.seats.length - ours.seats.length ||
      theirs.epoch - ours.epoch;
    return advantage > 0 || (advantage === 0 && theirs.generation < ours.generation);
  }
}
