import { type Command, InvalidArgumentError, Option } from "commander";
import { CacheError, messageOf } from "../model/errors.js";
import { DEFAULT_CALL_TIMEOUT_MS, MAX_TIMER_MS } from "../model/limits.js";
import { formatDuration, parseDurationMs } from "../model/units.js";
import type { ClientTls } from "../rpc/link.js";
import { EXIT } from "./outcome.js";

export const DEFAULT_ENDPOINT = "127.0.0.1:50051";

export interface ConnectionFlags {
  endpoint: string;
  token?: string;
  tokenFile?: string;
  tls?: boolean;
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
  tlsServerName?: string;
  timeout: number;
  json?: boolean;
}

export interface Connection {
  endpoints: string[];
  token: string | undefined;
  tls: ClientTls | undefined;
  timeoutMs: number;
}

/** Adds the flags that every command which calls a node has. Declare the command's own first. */
export function withConnectionFlags(command: Command): Command {
  const option = (flags: string, help: string, variable: string): Option =>
    new Option(flags, help).env(`HYPERCACHE_${variable}`);
  // The reader of a pipe, such as `head`, may leave when it has seen enough.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    process.exit(error.code === "EPIPE" ? EXIT.done : EXIT.failed);
  });
  return command
    .option("--json", "print JSON, one value to a line")
    .optionsGroup("Connection:")
    .addOption(
      option("-e, --endpoint <host:port>", "one or more, between commas", "ENDPOINT").default(
        DEFAULT_ENDPOINT,
      ),
    )
    .addOption(option("--token <token>", "a bearer token", "TOKEN"))
    .addOption(option("--token-file <file>", "the first token in this file", "TOKEN_FILE"))
    .option("--tls", "use TLS; any other --tls flag implies it")
    .addOption(option("--tls-ca <file>", "authorities to trust, in place of the public ones", "TLS_CA"))
    .addOption(option("--tls-cert <file>", "a client certificate", "TLS_CERT"))
    .addOption(option("--tls-key <file>", "its private key", "TLS_KEY"))
    .option("--tls-server-name <name>", "the name on the nodes' certificates, if not the host")
    .addOption(
      new Option("--timeout <duration>", "for each request")
        .argParser(durationArgument)
        .default(DEFAULT_CALL_TIMEOUT_MS, formatDuration(DEFAULT_CALL_TIMEOUT_MS)),
    );
}

export async function connectionOf(flags: ConnectionFlags): Promise<Connection> {
  const endpoints = flags.endpoint.split(",").map((endpoint) => endpoint.trim());
  const malformed = endpoints.find((endpoint) => !isEndpoint(endpoint));
  if (malformed !== undefined) {
    throw new CacheError(
      "BAD_REQUEST",
      `--endpoint: ${JSON.stringify(malformed)} is not an address; write it like ${DEFAULT_ENDPOINT}`,
    );
  }
  if (flags.timeout === 0 || flags.timeout > MAX_TIMER_MS) {
    throw new CacheError("BAD_REQUEST", "--timeout: it must be from 1ms to 24d");
  }
  const tls: ClientTls = {
    caFile: flags.tlsCa || undefined,
    certFile: flags.tlsCert || undefined,
    keyFile: flags.tlsKey || undefined,
    serverName: flags.tlsServerName,
  };
  return {
    endpoints,
    token: flags.token || (flags.tokenFile ? await firstToken(flags.tokenFile) : undefined),
    tls: flags.tls || Object.values(tls).some(Boolean) ? tls : undefined,
    timeoutMs: flags.timeout,
  };
}

export function durationArgument(text: string): number {
  try {
    return parseDurationMs(text);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}

export function countArgument(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new InvalidArgumentError("It must be a whole number above 0.");
}

function isEndpoint(text: string): boolean {
  const port = Number(/^(?:\[[\w:.%]+\]|[\w.-]+):(\d+)$/.exec(text)?.[1]);
  return port >= 1 && port <= 65_535;
}

async function firstToken(path: string): Promise<string> {
  const [{ readFileBytes }, { parseTokenFile }] = await Promise.all([
    import("../auth/text-file.js"),
    import("../auth/tokens.js"),
  ]);
  return parseTokenFile(readFileBytes(path), path)[0];
}
