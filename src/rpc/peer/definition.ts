import type { MethodDefinition } from "@grpc/grpc-js";
import { PeerServiceDefinition } from "../../../gen/hypercache/peer/v1/peer.js";
import type { Method } from "../../replication/messages.js";

export const METHODS: Method[] = Object.keys(PeerServiceDefinition.methods) as Method[];

const unchanged = (frame: Buffer): Buffer => frame;

type FrameMethod = MethodDefinition<Buffer, Buffer> & { requestStream: true; responseStream: true };

function define(method: Method): FrameMethod {
  return {
    path: `/${PeerServiceDefinition.fullName}/${PeerServiceDefinition.methods[method].name}`,
    requestStream: true,
    responseStream: true,
    requestSerialize: unchanged,
    requestDeserialize: unchanged,
    responseSerialize: unchanged,
    responseDeserialize: unchanged,
  };
}

export function forEachMethod<T>(make: (method: Method) => T): Record<Method, T> {
  return Object.fromEntries(METHODS.map((method) => [method, make(method)])) as Record<Method, T>;
}

/** gRPC carries frames that are encoded already, so that their bytes can be counted and joined. */
export const PEER_SERVICE = forEachMethod(define);
