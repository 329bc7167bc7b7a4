import { TLS_CLIENT_AUTH_MODES } from "../../auth/security.js";
import { DEFAULT_REDIS_PREFIX } from "../../backends/redis/options.js";
import { DEFAULT_CONNECTION_IN_FLIGHT_BYTES, DEFAULT_IN_FLIGHT_BYTES } from "../../model/byte-budget.js";
import { DEFAULT_MAX_VALUE_BYTES, MAX_BATCH_BYTES } from "../../model/limits.js";
import { DEFAULT_MAX_CONNECTIONS } from "../../model/listen-address.js";
import { MAX_TTL_MS } from "../../model/validate.js";
import { CLUSTER_DEFAULTS } from "../../replication/options.js";
import { MEMBERSHIP, MEMORY, REPAIR, REPLICATION } from "./cluster-sections.js";
import * as kinds from "./kinds.js";
import { BACKENDS, type Section, type Setting, setting } from "./setting.js";

const NODE = {
  title: "Node",
  settings: {
    nodeId: setting(
      kinds.name,
      "",
      "Unique in the cluster. Keep it across restarts: a node that returns under its id takes its old place, and no other node's data moves.",
      "host name and peer port",
    ),
    cluster: setting(kinds.name, CLUSTER_DEFAULTS.cluster, "Nodes with different cluster names never join."),
    zone: setting(
      kinds.name,
      CLUSTER_DEFAULTS.zone,
      "What fails together, such as a host or a rack. A key's copies go to different zones where there are enough, so uneven zones fill unevenly.",
    ),
    backend: setting(
      kinds.choice(BACKENDS),
      "cluster",
      "`cluster` is replicated memory, on one node or many. The others keep nothing here, and serve the same API from Redis.",
    ),
    defaultTtl: setting(
      kinds.duration({ max: MAX_TTL_MS }),
      CLUSTER_DEFAULTS.defaultTtlMs,
      "For writes that give no TTL. With 0 they stay until they are deleted or evicted.",
    ),
    maxValueSize: setting(
      kinds.size({ min: 1, max: MAX_BATCH_BYTES }),
      DEFAULT_MAX_VALUE_BYTES,
      "Larger values are refused. A large value delays the operations behind it on its connection.",
    ),
    logLevel: setting(
      kinds.choice(["debug", "info", "warn", "error", "silent"]),
      "info",
      "The least severe lines to write to standard output.",
    ),
    logFormat: setting(
      kinds.choice(["auto", "json", "text"]),
      "auto",
      "`auto` is text on a terminal, and JSON lines anywhere else.",
    ),
  },
} satisfies Section;

const NETWORK = {
  title: "Network",
  settings: {
    grpcAddr: setting(
      kinds.listener,
      { host: "127.0.0.1", port: 50051 },
      "Where clients reach gRPC. In any address, `:port` is every interface and port 0 picks a free one.",
    ),
    apiAddr: setting(kinds.optionalListener, { host: "127.0.0.1", port: 8080 }, "Where REST is served."),
    mgmtAddr: setting(
      kinds.optionalListener,
      { host: "127.0.0.1", port: 8081 },
      "Where the status page, metrics, probes and management routes are served.",
    ),
    advertiseHost: setting(
      kinds.host,
      "",
      "The host that peers and clients are told to dial. Set it on a machine with several networks, or when certificates carry names.",
      "from the bound address",
    ),
    advertiseGrpcAddr: setting(
      kinds.endpoint,
      "",
      "What clients are told to dial, where that differs from what peers see, as with a container's published port.",
      "advertise-host and the bound port",
    ),
  },
} satisfies Section;

/** Any less, and the largest batch could never be let in. */
const IN_FLIGHT = { min: 2 * MAX_BATCH_BYTES };

const OVERLOAD = {
  title: "Overload",
  settings: {
    maxInFlightBytes: setting(
      kinds.size(IN_FLIGHT),
      DEFAULT_IN_FLIGHT_BYTES,
      "Memory for clients' requests and replies, on top of `max-bytes`. Past it they are refused at once; more absorbs longer bursts, with longer queues.",
    ),
    maxConnectionBytes: setting(
      kinds.size(IN_FLIGHT),
      DEFAULT_CONNECTION_IN_FLIGHT_BYTES,
      "The share of that for one connection, so that it cannot starve the others.",
    ),
    maxConnections: setting(
      kinds.count({ min: 1 }),
      DEFAULT_MAX_CONNECTIONS,
      "On each port for clients. Each costs a file descriptor and some memory.",
    ),
  },
} satisfies Section;

const SECURITY = {
  title: "Security",
  settings: {
    authToken: setting(
      kinds.tokens("authToken"),
      [],
      "Bearer tokens with every scope. A flag shows in the process list: prefer the variable or the file.",
    ),
    authTokenFile: setting(
      kinds.file,
      "",
      "The same, one to a line. It reloads, so tokens rotate with no restart.",
    ),
    authConfig: setting(
      kinds.file,
      "",
      "Identities with scopes and key prefixes, in YAML or JSON. It reloads.",
    ),
    peerToken: setting(
      kinds.tokens("peerToken"),
      [],
      "Opens the peer port. All are accepted and the first is sent. A token of its own keeps clients from acting as nodes.",
      "auth-token",
    ),
    peerTokenFile: setting(kinds.file, "", "The same, one to a line. It reloads."),
    peerNames: setting(
      kinds.names,
      [],
      "Under mutual TLS, the certificate names that count as nodes. Set it when the CA also signs for other servers.",
    ),
    allowAnonymous: setting(
      kinds.toggle,
      false,
      "With no authentication configured, serve every caller and not only loopback. Whoever can reach a port can then read and clear the cache.",
    ),
    allowedHosts: setting(
      kinds.names,
      [],
      "More names by which HTTP callers may address a node that has no authentication. Others are refused, so that a web page cannot reach it.",
    ),
    tlsCert: setting(
      kinds.file,
      "",
      "A PEM certificate chain, which turns TLS on for all four ports. It reloads.",
    ),
    tlsKey: setting(kinds.file, "", "Its PEM private key."),
    tlsCa: setting(kinds.file, "", "PEM authorities that sign for peers and clients, for mutual TLS."),
    tlsClientAuth: setting(
      kinds.choice(TLS_CLIENT_AUTH_MODES),
      "optional",
      "`require` fails the handshake of a caller with no certificate, which shuts out plain health probes too.",
    ),
  },
} satisfies Section;

const REDIS = {
  title: "Redis",
  only: { backends: ["redis", "redis-cluster"], reason: "set backend to redis or redis-cluster" },
  settings: {
    redisUrl: setting(
      kinds.redisUrls,
      [],
      "`redis://user:password@host:6379/0`, or `rediss://` for TLS. Redis Cluster takes several, so that it is found while one is down.",
    ),
    redisTlsCa: setting(
      kinds.file,
      "",
      "PEM authorities to trust for `rediss://`, in place of the public ones.",
    ),
    redisPrefix: setting(
      kinds.text,
      DEFAULT_REDIS_PREFIX,
      "Goes before every key in Redis, and nothing outside it is touched. Nodes with one prefix share their entries.",
    ),
  },
} satisfies Section;

/** The one declaration behind flags, variables, files, `startNode`, `--help`, `/config` and the manual. */
export const SECTIONS: readonly Section[] = [
  NODE,
  NETWORK,
  MEMORY,
  MEMBERSHIP,
  REPLICATION,
  REPAIR,
  OVERLOAD,
  SECURITY,
  REDIS,
];

type Declared = typeof NODE.settings &
  typeof NETWORK.settings &
  typeof MEMORY.settings &
  typeof MEMBERSHIP.settings &
  typeof REPLICATION.settings &
  typeof REPAIR.settings &
  typeof OVERLOAD.settings &
  typeof SECURITY.settings &
  typeof REDIS.settings;

/** Checked and complete. Durations are in milliseconds, and sizes in bytes. */
export type Settings = { [Key in keyof Declared]: Declared[Key]["fallback"] };

/** As `startNode` takes them. A duration is text such as `"30s"` or milliseconds; a size is text or bytes. */
export type SettingsInput = {
  [Key in keyof Declared]?: Declared[Key] extends Setting<unknown, infer Input> ? Input : never;
};

export const SETTINGS: ReadonlyMap<string, Setting> = new Map(
  SECTIONS.flatMap((section) => Object.entries(section.settings)),
);
