import { createRequire } from "node:module";
import * as ours from "@grpc/grpc-js";
import type { Grpc } from "./channel.js";

/**
 * The grpc-js that nice-grpc uses. Where an application has another version, npm gives nice-grpc and this
 * package a copy each. A server refuses the other copy's credentials, and only nice-grpc's copy has a timeout
 * for connecting.
 */
export function grpcOfNiceGrpc(): Grpc {
  try {
    return createRequire(createRequire(import.meta.url).resolve("nice-grpc"))("@grpc/grpc-js") as Grpc;
  } catch {
    // A bundled application has no files to look in.
    return ours;
  }
}
