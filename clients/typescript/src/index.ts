export * from "../../../src/cache/shared/public.js";
export { connect, type ConnectOptions } from "./connect.js";
