import type { Log } from "../../model/environment.js";
import { checkChoice, checkFunction, checkNames } from "../../model/option-checks.js";
import { disclose, DISCLOSURE_OPTIONS, type DisclosureOptions } from "./disclosure.js";
import type { Middleware } from "./middleware.js";
import { observe } from "./observe.js";

export interface LoggingOptions extends DisclosureOptions {
  /** Anything with pino's `(fields, message)` methods; `console` will do. */
  logger: Log;
  /** The level of calls that went well. The default is `debug`. */
  level?: "debug" | "info";
  /** A call that takes at least this long is a warning. */
  slowMs?: number;
}

/** One line for each call. Failures are logged at `error`. */
export function loggingMiddleware(options: LoggingOptions): Middleware {
  checkNames("logging option", options, ["logger", "level", "slowMs", ...DISCLOSURE_OPTIONS]);
  const { logger, level = "debug", slowMs = Infinity } = options;
  checkChoice("level", level, ["debug", "info"]);
  const methods: Partial<Record<keyof Log, unknown>> = logger ?? {};
  for (const method of [level, "warn", "error"] as const) checkFunction(`logger.${method}`, methods[method]);
  return observe((call) => (end) => {
    const fields = {
      operation: call.name,
      status: end.status,
      durationMs: Math.round(end.durationMs * 1000) / 1000,
      ...(end.result?.node ? { node: end.result.node } : {}),
      ...(end.error && { code: end.error.code, outcome: end.error.outcome }),
      ...disclose(call, end, options),
    };
    if (end.error !== undefined) logger.error(fields, "cache call failed");
    else if (end.durationMs >= slowMs) logger.warn(fields, "slow cache call");
    else logger[level](fields, "cache call");
  });
}
