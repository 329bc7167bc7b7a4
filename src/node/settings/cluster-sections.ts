import { DEFAULT_POLICY, POLICY_NAMES } from "../../eviction/registry.js";
import { MAX_REPLICATION } from "../../membership/options.js";
import { CONSISTENCIES } from "../../model/operation.js";
import { CLUSTER_DEFAULTS as DEFAULTS } from "../../replication/options.js";
import { choice, count, duration, listener, seeds, size, toggle } from "./kinds.js";
import { type Section, setting } from "./setting.js";

const DAY_MS = 86_400_000;
/** Of work that repeats. Shorter would spin, and longer is a mistake. */
const PERIOD = { min: 10, max: DAY_MS };

const REDIS_REPLICATES: Section["only"] = {
  backends: ["cluster"],
  reason: "such nodes do not know each other, and Redis does its own replication",
};

export const MEMORY = {
  title: "Memory",
  only: { backends: ["cluster"], reason: "Redis evicts and expires by its own maxmemory settings" },
  settings: {
    maxBytes: setting(
      size(),
      DEFAULTS.maxBytes,
      "What this node's entries and tombstones may cost; 0 is no limit. The process needs more besides.",
    ),
    capacity: setting(count(), DEFAULTS.capacity, "Live entries on this node; 0 is no limit."),
    eviction: setting(
      choice(POLICY_NAMES, "policy"),
      DEFAULT_POLICY,
      `What goes when a limit is reached: ${POLICY_NAMES.join(", ")}. With \`none\`, writes are refused instead.`,
    ),
    expirationInterval: setting(
      duration(PERIOD),
      DEFAULTS.expirationIntervalMs,
      "How often expired entries that nobody reads are swept. Shorter frees memory and tells watchers sooner. No expired entry is served either way.",
    ),
  },
} satisfies Section;

export const MEMBERSHIP = {
  title: "Membership",
  only: REDIS_REPLICATES,
  settings: {
    distAddr: setting(listener, { host: "127.0.0.1", port: 7946 }, "Where other nodes reach this one."),
    seeds: setting(
      seeds,
      DEFAULTS.seeds,
      "Peer ports to join, as `host:port` or `id@host:port`. It may include this node, and a name may resolve to many. Give it to every node: one with no seeds starts a cluster of its own, also when it restarts.",
    ),
    bootstrapExpect: setting(
      count({ max: 1_000 }),
      DEFAULTS.bootstrapExpect,
      "Fresh nodes needed to form a cluster. Half of them or fewer lets two clusters form. It must be given when one seed name stands for all nodes.",
      "a majority of the seeds",
    ),
    heartbeat: setting(
      duration(PERIOD),
      DEFAULTS.heartbeatMs,
      "How often a member is probed. Shorter finds a crash sooner, and mistakes a pause for one more easily.",
    ),
    indirectProbeK: setting(
      count({ max: 100 }),
      DEFAULTS.indirectProbes,
      "Members asked to probe one that did not answer. More means fewer false suspicions, and more messages.",
    ),
    gossipInterval: setting(
      duration(PERIOD),
      DEFAULTS.gossipIntervalMs,
      "How often news of members is passed on. Shorter spreads it faster, for more messages.",
    ),
    removeAfter: setting(
      duration({ min: 1_000 }),
      DEFAULTS.removeAfterMs,
      "How long a node that is down keeps its place, unless another needs it. Longer rides out slow restarts without moving data; shorter restores the number of copies sooner.",
    ),
    stayAfterLeave: setting(
      toggle,
      false,
      "After `leave`, keep the process up and not ready until it is signalled. A supervisor that restarts whatever exits would have it join again at once.",
    ),
    onQuorumLoss: setting(
      choice(["discard", "keep"]),
      DEFAULTS.onQuorumLoss,
      "For a partition that lost most of its owners at once: `discard` clears it, so nothing stale is served; `keep` trusts the survivor, which may hold old values.",
    ),
  },
} satisfies Section;

export const REPLICATION = {
  title: "Replication",
  only: REDIS_REPLICATES,
  settings: {
    replication: setting(
      count({ min: 1, max: MAX_REPLICATION }),
      DEFAULTS.replication,
      "Copies of each key. Three survive the loss of one node; each costs its memory and its share of every write. All nodes must agree.",
    ),
    virtualNodes: setting(
      count({ min: 1, max: 4_096 }),
      DEFAULTS.virtualNodes,
      "Points on the ring for each node. More spreads keys more evenly, and slows a change of members. All nodes must agree.",
    ),
    readConsistency: setting(
      choice(CONSISTENCIES),
      DEFAULTS.readConsistency,
      "For reads that name none. `one` is fastest and may be stale; `all` fails while any owner is down.",
    ),
    writeConsistency: setting(
      choice(CONSISTENCIES),
      DEFAULTS.writeConsistency,
      "For writes that name none. After a write at `one`, a read may still return the old value.",
    ),
    compression: setting(
      choice(["none", "gzip"]),
      "none",
      "Of the requests that this node sends to its peers. `gzip` saves bandwidth on text, and costs throughput on a fast network.",
    ),
    transferRate: setting(
      size(),
      DEFAULTS.transferBytesPerSecond,
      "Bytes a second that a joining node copies; 0 is no limit. Faster is ready sooner, and takes more from requests meanwhile.",
    ),
  },
} satisfies Section;

export const REPAIR = {
  title: "Repair",
  only: REDIS_REPLICATES,
  settings: {
    hintTtl: setting(
      duration(),
      DEFAULTS.hintTtlMs,
      "How long a write is kept for an owner that missed it; 0 turns hints off. Repair catches up on the rest, more slowly.",
    ),
    hintReplay: setting(
      duration(PERIOD),
      DEFAULTS.hintReplayMs,
      "How often hints are offered to their owners. Shorter catches up sooner, with more attempts that fail.",
    ),
    hintMaxPerNode: setting(
      count({ min: 1 }),
      DEFAULTS.hintMaxPerNode,
      "Hints kept for one owner, so that it cannot crowd out the others.",
    ),
    hintMaxTotal: setting(count({ min: 1 }), DEFAULTS.hintMaxTotal, "Hints kept for all owners together."),
    hintMaxBytes: setting(
      size({ min: 1 }),
      DEFAULTS.hintMaxBytes,
      "Memory for hints, on top of `max-bytes`. More covers a longer outage.",
    ),
    repairInterval: setting(
      duration({ max: DAY_MS }),
      DEFAULTS.repairIntervalMs,
      "How often owners compare their Merkle trees; 0 turns repair off. Shorter restores missing copies sooner, for more CPU.",
    ),
    repairPeers: setting(
      count({ min: 1, max: 1_000 }),
      DEFAULTS.repairPeers,
      "Peers compared in one round. More converges in fewer, heavier rounds.",
    ),
    repairChunkSize: setting(
      count({ min: 1, max: 4_096 }),
      DEFAULTS.repairChunkSize,
      "Differing partitions settled in one step. More needs fewer round trips, and delays requests longer.",
    ),
    tombstoneTtl: setting(
      duration({ min: 1 }),
      DEFAULTS.tombstoneTtlMs,
      "How long a delete is remembered by its key. Shorter frees memory, and risks needless misses on a replica that lags. A deleted value stays deleted either way.",
    ),
    tombstoneSweep: setting(
      duration(PERIOD),
      DEFAULTS.tombstoneSweepMs,
      "How often old tombstones are purged. Shorter frees memory sooner, in more passes.",
    ),
  },
} satisfies Section;
