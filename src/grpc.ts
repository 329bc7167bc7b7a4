/** `hypercache/grpc`: the generated stubs of the client plane, for nice-grpc. */
export * from "../gen/hypercache/v1/admin.js";
export * from "../gen/hypercache/v1/cache.js";
// Both files declare these.
export {
  type DeepPartial,
  type MessageFns,
  protobufFileName,
  protobufPackage,
} from "../gen/hypercache/v1/cache.js";
