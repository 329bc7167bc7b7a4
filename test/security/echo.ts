import { once } from "node:events";
import { connect, type ClientHttp2Session, type OutgoingHttpHeaders } from "node:http2";
import { createClient, type ServiceImplementation } from "nice-grpc";
import { onTestFinished } from "vitest";
import { openSecurity, type SecurityOptions } from "../../src/auth/security.js";
import { ByteBudget } from "../../src/model/byte-budget.js";
import { MIB } from "../../src/model/limits.js";
import { formatAddress } from "../../src/model/listen-address.js";
import { openChannel } from "../../src/rpc/channel.js";
import type { LinkOptions } from "../../src/rpc/link.js";
import { startGrpcListener, type GrpcListenerOptions } from "../../src/rpc/server/listener.js";
import { guardService, type Guard, type Rules } from "../../src/rpc/server/service.js";
import { freePort } from "../support/ports.js";

const asIs = (bytes: Uint8Array) => bytes;
const method = <S extends boolean>(name: string, streams: S) => ({
  path: `/test.Echo/${name}`,
  requestStream: streams,
  responseStream: streams,
  requestSerialize: asIs,
  requestDeserialize: asIs,
  responseSerialize: asIs,
  responseDeserialize: asIs,
  options: {},
});

/** A service of raw bytes, to test the listener by itself. */
const ECHO = {
  echo: method("echo", false),
  whoAmI: method("whoAmI", false),
  megabyte: method("megabyte", false),
  ping: method("ping", false),
  unlisted: method("unlisted", false),
  stream: method("stream", true),
};

/** For a listener that is started again: the kernel may give its own choice of port to another meanwhile. */
export async function lastingAddress() {
  return { host: "127.0.0.1", port: await freePort() };
}

/** Everything that it opens is closed when the test ends. */
export async function startEcho(settings: SecurityOptions = {}, options: Partial<GrpcListenerOptions> = {}) {
  const seen = { messages: 0, openStreams: 0, metadata: [] as string[] };
  const echo = (request: Uint8Array) => Promise.resolve(request);
  const implementation: ServiceImplementation<typeof ECHO, Guard> = {
    echo,
    ping: echo,
    unlisted: echo,
    megabyte: () => echo(Buffer.alloc(MIB)),
    whoAmI(_, context) {
      seen.metadata = [...context.metadata].map(([key]) => key);
      return echo(Buffer.from(context.access.name));
    },
    async *stream(requests) {
      seen.openStreams++;
      try {
        for await (const request of requests) {
          seen.messages++;
          yield request;
        }
      } finally {
        seen.openStreams--;
      }
    },
  };
  const rules = { echo: "read", whoAmI: "identified", megabyte: "read", ping: "open", stream: "read" };
  const security = openSecurity({ reloadIntervalMs: 10, ...settings });
  const budget = options.budget ?? new ByteBudget(256 * MIB);
  const listener = await startGrpcListener({
    plane: "client",
    address: { host: "127.0.0.1", port: 0 },
    services: [guardService(ECHO, implementation, rules as Rules<typeof ECHO>)],
    security,
    budget,
    ...options,
  });
  onTestFinished(async () => {
    await listener.close(0);
    security.close();
  });
  const endpoint = formatAddress(listener.address);

  function client(channelOptions: LinkOptions = {}) {
    const channel = openChannel(endpoint, channelOptions);
    onTestFinished(() => channel.close());
    return createClient(ECHO, channel);
  }
  const whoAmI = (channelOptions?: LinkOptions) =>
    client(channelOptions)
      .whoAmI(Buffer.alloc(0))
      .then(String, (error: Error) => /[A-Z_]{5,}/.exec(error.message)?.[0]);

  /** Plain HTTP/2, for callers that behave as no gRPC library would. */
  function rawSession() {
    const session = connect(`http://${endpoint}`, { maxSessionMemory: 1_000 }).on("error", () => undefined);
    onTestFinished(() => session.destroy());
    return session;
  }
  return { listener, endpoint, budget, seen, client, whoAmI, rawSession };
}

export function frame(payload: Buffer, { compressed = false, declaredBytes = payload.length } = {}): Buffer {
  const header = Buffer.from([Number(compressed), 0, 0, 0, 0]);
  header.writeUInt32BE(declaredBytes, 1);
  return Buffer.concat([header, payload]);
}

/** Reads nothing until `stream.resume()`. `status` is the error code, or OK, or RESET when none came. */
export function rawCall(
  session: ClientHttp2Session,
  name: keyof typeof ECHO,
  headers: OutgoingHttpHeaders = {},
) {
  const stream = session.request({
    ":method": "POST",
    ":path": ECHO[name].path,
    "content-type": "application/grpc",
    ...headers,
  });
  const status = new Promise<string>((resolve) => {
    const read = (fields: Record<string, unknown>) => {
      const code = fields["grpc-status"] as string | undefined;
      if (code) resolve((fields["hypercache-code"] as string | undefined) ?? (code === "0" ? "OK" : code));
    };
    stream.on("response", read).on("trailers", read);
    stream.on("error", () => undefined).on("close", () => resolve("RESET"));
  });
  return { stream, status };
}

/** A stream that has echoed one message and stays open. */
export async function openStream(client: ReturnType<Awaited<ReturnType<typeof startEcho>>["client"]>) {
  const hangUp = new EventTarget();
  async function* requests() {
    yield Buffer.from("first");
    await once(hangUp, "now");
  }
  const replies = client.stream(requests())[Symbol.asyncIterator]();
  await replies.next();
  const ended = replies.next().then(
    () => "OK",
    (error: Error) => error.message,
  );
  return { ended, hangUp: () => hangUp.dispatchEvent(new Event("now")) };
}
