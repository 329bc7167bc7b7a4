import type { ClusterClock } from "../membership/clock.js";
import type { Lease } from "../membership/lease.js";
import type { View } from "../membership/view.js";
import type { Log } from "../model/environment.js";
import type { Scope } from "../model/scope.js";
import type { KeyHasher } from "../ring/partition.js";
import type { Store } from "../store/store.js";
import type { ChangeFeed } from "./change-feed.js";
import type { Hints } from "./hints.js";
import type { ItemMaker } from "./items.js";
import type { Counters } from "./metrics.js";
import type { ClusterOptions } from "./options.js";
import type { Ownership } from "./ownership.js";
import type { Replica } from "./replica.js";
import type { SurveyGate } from "./survey-gate.js";

/** What the parts of one life of a node have in common. */
export interface Context {
  options: ClusterOptions;
  env: Scope;
  log: Log;
  counters: Counters;
  hasher: KeyHasher;
  view: View;
  clock: ClusterClock;
  lease: Lease;
  store: Store;
  ownership: Ownership;
  replica: Replica;
  hints: Hints;
  feed: ChangeFeed;
  items: ItemMaker;
  surveys: SurveyGate;
  /** This node's mark on the writes that it stamps. */
  origin: number;
}
