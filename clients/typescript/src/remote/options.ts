import { badRequest } from "../../../../src/model/errors.js";
import { DEFAULT_CALL_TIMEOUT_MS, MAX_TIMER_MS } from "../../../../src/model/limits.js";
import {
  type ClientTls,
  type Compression,
  COMPRESSIONS,
  type TokenSource,
} from "../../../../src/rpc/link.js";
import { DEFAULT_MAX_PENDING_BYTES } from "./routing/dispatcher.js";

export interface RemoteOptions {
  /** `host:port` of one node or more. The others are learnt from them. */
  endpoints: readonly string[];
  /** A function is asked for each new connection and every few seconds, so the token can be rotated. */
  token?: TokenSource;
  /** `true` is TLS with the CAs that Node trusts. */
  tls?: boolean | ClientTls;
  /** Of what the client sends. */
  compression?: Compression;
  /** For connecting, and for each call with all its retries. The default is 5,000. */
  timeoutMs?: number;
  /** Of unanswered calls. Past it, new ones fail with OVERLOADED. The default is 256 MiB. */
  maxPendingBytes?: number;
  /** With `false`, connecting succeeds while the cluster is away, and the client becomes ready later. */
  requireReady?: boolean;
  /** With `false`, only the endpoints are dialled, as they must be behind a proxy. Nodes pass calls on. */
  directRouting?: boolean;
}

export type CheckedOptions = RemoteOptions &
  Required<Pick<RemoteOptions, "timeoutMs" | "maxPendingBytes" | "requireReady" | "directRouting">>;

const ENDPOINT = /^(?:[\w.-]+|\[[\da-f:.]+\]):(\d{1,5})$/i;

export function checkOptions(options: RemoteOptions): CheckedOptions {
  const { endpoints, token, tls, compression, requireReady = true, directRouting = true } = options;
  const { timeoutMs = DEFAULT_CALL_TIMEOUT_MS, maxPendingBytes = DEFAULT_MAX_PENDING_BYTES } = options;
  if (!Array.isArray(options.endpoints) || endpoints.length === 0) {
    throw badRequest('endpoints must list at least one node, like ["127.0.0.1:50051"]');
  }
  for (const endpoint of endpoints) {
    const port = Number(ENDPOINT.exec(endpoint)?.[1]);
    if (!(port > 0 && port < 65_536)) {
      throw badRequest(
        `the endpoint ${JSON.stringify(endpoint)} is not host:port, like 127.0.0.1:50051 or [::1]:50051`,
      );
    }
  }
  if (token !== undefined && typeof token !== "string" && typeof token !== "function") {
    throw badRequest("token must be a string, or a function that returns one");
  }
  if (compression !== undefined && !COMPRESSIONS.includes(compression)) {
    throw badRequest(`compression must be one of ${COMPRESSIONS.join(", ")}`);
  }
  if (typeof timeoutMs !== "number" || !(timeoutMs > 0 && timeoutMs <= MAX_TIMER_MS)) {
    throw badRequest(`timeoutMs must be above 0 and at most ${MAX_TIMER_MS}, not ${timeoutMs}`);
  }
  if (typeof maxPendingBytes !== "number" || !(maxPendingBytes > 0)) {
    throw badRequest(`maxPendingBytes must be above 0, not ${maxPendingBytes}`);
  }
  if (typeof requireReady !== "boolean") throw badRequest("requireReady must be true or false");
  if (typeof directRouting !== "boolean") throw badRequest("directRouting must be true or false");
  const defaulted = { timeoutMs, maxPendingBytes, requireReady, directRouting };
  return { endpoints: [...endpoints], token, tls, compression, ...defaulted };
}
