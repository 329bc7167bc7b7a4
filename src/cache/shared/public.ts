/** What both packages export: the asynchronous cache, its errors and its middleware. */
export type { Backend, BackendStats } from "../../backends/backend.js";
export type { Log } from "../../model/environment.js";
export { CacheError, ERROR_CODES, type ErrorCode, type Outcome } from "../../model/errors.js";
export {
  type Consistency,
  type Done,
  failedResult,
  type Item,
  newResult,
  type Operation,
  type OperationKind,
  type Result,
} from "../../model/operation.js";
export type {
  ClearRequest,
  ScanPage,
  ScanRequest,
  Unsubscribe,
  WatchEvent,
  WatchEventType,
} from "../../model/queries.js";
export type { MemberPhase, MemberState, Topology, TopologyMember } from "../../model/topology.js";
export type { DisclosureOptions } from "../middleware/disclosure.js";
export type { LatencySummary } from "../../model/latency-histogram.js";
export { loggingMiddleware, type LoggingOptions } from "../middleware/logging.js";
export { metricsMiddleware, type MetricsOptions } from "../middleware/metrics.js";
export { type Middleware, wrapBackend } from "../middleware/middleware.js";
export {
  type Call,
  type CallEnd,
  type CallName,
  type CallStatus,
  observe,
  type Observer,
} from "../middleware/observe.js";
export {
  type CallStatistics,
  type StatisticsMiddleware,
  statisticsMiddleware,
} from "../middleware/statistics.js";
export { tracingMiddleware, type TracingOptions } from "../middleware/tracing.js";
export type { BatchEntry, Settled } from "./batch.js";
export type { CacheItem } from "./cache-item.js";
export type { CallOptions, DeleteOptions, ExpiryOptions, SetOptions } from "./call-options.js";
export type { ErrorHook } from "./lease-calls.js";
export type { SharedListOptions } from "./listing.js";
export type { NearCacheOptions, NearCacheStats } from "./near-cache.js";
export type { SharedCacheOptions } from "./open.js";
export type { ScanOptions } from "./scanning.js";
export type { Serializer, SerializerName, Storable } from "./serializer.js";
export type {
  ClearOptions,
  ConnectionChange,
  ConnectionState,
  SharedCache,
  SharedCacheStats,
} from "./shared-cache.js";
export type { LoadOptions } from "./shared-loads.js";
export type { WatchOptions } from "./watch-stream.js";
