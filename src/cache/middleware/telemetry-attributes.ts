import type { Call, CallEnd } from "./observe.js";

export type TelemetryAttributes = Record<string, string>;

/** The database attributes of OpenTelemetry's semantic conventions. Each has few distinct values. */
export function startAttributes(call: Call): TelemetryAttributes {
  return { "db.system.name": "hypercache", "db.operation.name": call.name };
}

export function endAttributes(end: CallEnd): TelemetryAttributes {
  return { "hypercache.status": end.status, ...(end.error && { "error.type": end.error.code }) };
}
