import type { Call, CallEnd } from "./observe.js";

/** Keys and values are users' data, so logs and spans leave them out unless these say otherwise. */
export interface DisclosureOptions {
  /** Record each key, and error messages, which may quote one. */
  includeKeys?: boolean;
  /** Record the first 256 bytes of each value written or read, as UTF-8. */
  includeValues?: boolean;
}

export const DISCLOSURE_OPTIONS = ["includeKeys", "includeValues"];

const MAX_SHOWN_VALUE_BYTES = 256;

export interface Disclosed {
  key?: string;
  value?: string;
  message?: string;
}

/** What of a call's data may be recorded. */
export function disclose(call: Call, end: CallEnd, options: DisclosureOptions): Disclosed {
  const shown: Disclosed = {};
  if (options.includeKeys) {
    shown.key = call.key;
    if (end.error !== undefined) shown.message = end.error.message;
  }
  if (options.includeValues) {
    const value = call.name === "set" ? call.operation?.value : end.result?.item?.value;
    if (value !== undefined) shown.value = Buffer.from(value.subarray(0, MAX_SHOWN_VALUE_BYTES)).toString();
  }
  return shown;
}
