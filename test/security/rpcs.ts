import { readdirSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { Client, credentials, Metadata, status, type Channel, type StatusObject } from "@grpc/grpc-js";
import { loadSync, type MethodDefinition } from "@grpc/proto-loader";
import { HealthDefinition } from "nice-grpc-server-health";
import { openChannel } from "../../src/rpc/channel.js";

type Rpc = Pick<MethodDefinition<object, object>, "path" | "requestSerialize" | "responseDeserialize">;

const PROTO_ROOTS = [
  fileURLToPath(new URL("../../proto", import.meta.url)),
  join(dirname(createRequire(import.meta.url).resolve("@grpc/reflection/package.json")), "build/proto/grpc"),
];

function rpcsUnder(root: string): Rpc[] {
  const files = readdirSync(root, { recursive: true, encoding: "utf8" }).filter((f) => f.endsWith(".proto"));
  return Object.values(loadSync(files, { includeDirs: [root], defaults: true, longs: Number }))
    .filter((definition) => !("format" in definition))
    .flatMap((service) => Object.values(service));
}

const HEALTH: Rpc[] = Object.values(HealthDefinition.methods).map(({ name, responseType }) => ({
  path: `/${HealthDefinition.fullName}/${name}`,
  requestSerialize: () => Buffer.alloc(0),
  responseDeserialize: (bytes) => responseType.decode(bytes),
}));

/** Newer than that package. */
const HEALTH_LIST: Rpc = {
  ...HEALTH[0],
  path: "/grpc.health.v1.Health/List",
  responseDeserialize: () => ({}),
};

/** Every RPC that the descriptors declare: ours, reflection's and health's. */
export const RPCS = [...PROTO_ROOTS.flatMap(rpcsUnder), ...HEALTH, HEALTH_LIST];

/**
 * Calls the RPC whose path ends in `name`, with one message or none. Every kind of RPC looks like a
 * two-way stream on the wire. The status is OK as soon as there is a reply.
 */
export function startRpc(channel: Channel, name: string, message: object | undefined, token?: string) {
  const { path, requestSerialize, responseDeserialize } = RPCS.find((rpc) => rpc.path.endsWith(name))!;
  const client = new Client("", credentials.createInsecure(), { channelOverride: channel });
  const metadata = new Metadata();
  if (token) metadata.set("authorization", `Bearer ${token}`);
  const call = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, metadata);
  if (message) call.write(message);
  call.on("error", () => undefined).end();
  const ended = new Promise<{ status: string; details: string }>((resolve) => {
    call.on("status", ({ code, details }: StatusObject) =>
      setImmediate(resolve, { status: status[code], details }),
    );
  });
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  const answered = new Promise<{ status: string; details?: string; reply?: any }>((resolve) => {
    call.on("data", (reply) => resolve({ status: "OK", reply }));
    void ended.then(resolve);
  });
  return { answered, ended, cancel: () => call.cancel() };
}

/** The first answer, on a channel that is given or on one of its own. */
export async function callRpc(to: string | Channel, name: string, message?: object, token?: string) {
  const channel = typeof to === "string" ? openChannel(to) : to;
  const call = startRpc(channel, name, message, token);
  const answer = await call.answered;
  call.cancel();
  if (channel !== to) channel.close();
  return answer;
}
