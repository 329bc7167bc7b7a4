import { isMoving, isVoter } from "../membership/layout.js";
import { Membership } from "../membership/membership.js";
import type { Destination } from "../membership/postbox.js";
import type { Environment, Log } from "../model/environment.js";
import type { CacheError } from "../model/errors.js";
import { Scope } from "../model/scope.js";
import type { MemberPhase } from "../model/topology.js";
import { partitionOf, type KeyHasher } from "../ring/partition.js";
import type { Planner } from "../ring/planner.js";
import type { Store } from "../store/store.js";
import { ChangeFeed } from "./change-feed.js";
import { Clearing } from "./clear.js";
import type { Context } from "./context.js";
import { Coordinator } from "./coordinator.js";
import { Dispatch } from "./dispatch.js";
import { Hints } from "./hints.js";
import { ItemMaker } from "./items.js";
import type { Counters } from "./metrics.js";
import type { ClusterOptions } from "./options.js";
import { Ownership } from "./ownership.js";
import { Repair } from "./repair.js";
import { Replica } from "./replica.js";
import { Router } from "./router.js";
import { SurveyGate } from "./survey-gate.js";
import { Sweeper } from "./sweeper.js";
import { Transfer } from "./transfer.js";
import type { Transport } from "./transport.js";

export interface EngineParts {
  env: Environment;
  transport: Transport;
  hasher: KeyHasher;
  planner: Planner;
  log: Log;
  /** Empty. */
  store: Store;
  counters: Counters;
  /** Members that an earlier life knew. */
  contacts: Destination[];
  /** The topology, or this node's readiness, may have changed. */
  onChange(): void;
  /** The layout has changed, or which peers can be heard. */
  onLinksChange(): void;
  onOutcast(reason: string, contacts: Destination[]): void;
  onFatal(error: CacheError): void;
}

/**
 * One life of a cluster node, from empty until it stops or is cast out. Starting over means making
 * a new Engine, so that nothing can be left over from the old one.
 */
export class Engine {
  readonly context: Context;
  readonly membership: Membership;
  readonly coordinator: Coordinator;
  readonly router: Router;
  readonly clearing: Clearing;
  readonly sweeper: Sweeper;
  readonly dispatch: Dispatch;
  private readonly repair: Repair;
  private readonly transfer: Transfer;
  private readonly parts: EngineParts;
  private intent: "leaving" | "draining" | undefined;

  constructor(options: ClusterOptions, parts: EngineParts) {
    const { transport, hasher, planner, log, store, counters, contacts } = parts;
    const env = new Scope(parts.env);
    this.parts = parts;
    this.membership = new Membership(options, {
      ...{ env, log, hasher, planner, counters, contacts },
      network: {
        send: (address, message) => transport.send(address, "gossip", message),
        disconnect: (address) => transport.disconnect(address, "gossip"),
        resolve: (address) => transport.resolve(address),
      },
      events: {
        onRecovery: (lapsed) => options.onQuorumLoss === "discard" && this.context.ownership.distrust(lapsed),
        onLayout: () => this.onLayout(),
        onMembers: () => this.review(),
        onOutcast: (reason, others) => parts.onOutcast(reason, others),
        onFatal: (error) => parts.onFatal(error),
      },
    });
    const { view, lease } = this.membership;
    const ownership = new Ownership(
      {
        view,
        transport,
        counters,
        onUsableChange: () => this.onLinksChange(),
        copiesOf: (hashes) => this.context.replica.copiesOf(hashes),
      },
      planner,
    );
    const feed = new ChangeFeed(env, hasher, (active) => this.reportExpiries(active));
    this.context = {
      ...{ options, env, log, counters, hasher, view, lease, store, ownership, feed },
      clock: view.clock,
      replica: new Replica(store, ownership, feed),
      hints: new Hints({ options, env, counters, ownership }),
      items: new ItemMaker(view, hasher),
      surveys: new SurveyGate(),
      origin: hasher(options.nodeId),
    };
    this.coordinator = new Coordinator(this.context);
    this.router = new Router(this.context, this.coordinator);
    this.clearing = new Clearing(this.context, this.router, this.coordinator.leases);
    this.repair = new Repair(this.context);
    this.sweeper = new Sweeper(this.context, this.repair);
    this.transfer = new Transfer(this.context, () => this.review());
    this.dispatch = new Dispatch(this.context, this.membership, this.router, this.clearing);
  }

  start(): void {
    this.context.hints.start();
    this.repair.start();
    this.sweeper.start();
    this.membership.bootstrap.start();
  }

  get phase(): MemberPhase {
    return this.intent ?? (this.waitingFor() === "" ? "ready" : "joining");
  }

  /** What stands between this node and serving; empty when nothing does. */
  waitingFor(): string {
    const { view, ownership, lease } = this.context;
    if (view.layout === undefined) return this.membership.bootstrap.waitingFor;
    if (view.seat === undefined) return "the members to give it a place in the ring";
    if (!ownership.holdsAll() || (!isVoter(view.seat) && ownership.missing.size > 0)) return "its partitions";
    if (!isVoter(view.seat)) return "the move of partitions to end";
    return lease.isHeld() ? "" : "contact with a majority of the members";
  }

  /** Tells the cluster that this node is on its way out, or no longer is. */
  intend(intent: "leaving" | "draining" | undefined): void {
    this.intent = intent;
    this.review();
  }

  /** Stops at once. Whatever was waiting is answered with an error. */
  close(): void {
    const { env, ownership, hints, store } = this.context;
    if (env.closed) return;
    env.close();
    store.onExpire = undefined;
    this.router.serving = false;
    this.coordinator.close();
    ownership.close();
    this.router.close();
    hints.replay();
    this.membership.onDisconnect();
  }

  private onLayout(): void {
    const { ownership, view, items } = this.context;
    ownership.onLayout(view.layout!);
    this.context.replica.claims.forgetMarks();
    items.invalidate();
    this.sweeper.run("forget");
    this.transfer.wake();
    this.onLinksChange();
    this.review();
  }

  private onLinksChange(): void {
    this.repair.hasten();
    this.parts.onLinksChange();
  }

  /** Brings what this node says of itself in line with how it is. */
  private review(): void {
    const { view, ownership, env } = this.context;
    if (env.closed) return;
    ownership.onMembers();
    const { layout, roster } = view;
    const { phase } = this;
    this.router.serving = phase !== "draining" && this.waitingFor() === "";
    const copied =
      layout !== undefined && isMoving(layout) && ownership.isReceiver() && ownership.missing.size === 0;
    const copiedMove = copied && !this.membership.awaitsRemoval() ? layout.moveEpoch : roster.self.copiedMove;
    if (layout !== undefined && (phase !== roster.self.phase || copiedMove !== roster.self.copiedMove)) {
      this.membership.announce({ phase, copiedMove });
    }
    this.parts.onChange();
  }

  /** Every owner expires its own copy, but only the primary tells the watchers. */
  private reportExpiries(wanted: boolean): void {
    const { store, ownership } = this.context;
    const report = (key: string, hash: number, version: number): void => {
      const owners = ownership.of(partitionOf(hash));
      if (owners.primary(this.router.serving) === undefined) this.coordinator.onExpire(key, hash, version);
    };
    store.onExpire = wanted ? report : undefined;
  }
}
