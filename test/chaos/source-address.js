// Loaded into each node before its own code. It makes the node's connections start from its own
// loopback address, which is how the switchboard knows who is calling.
import { Socket } from "node:net";

const { connect } = Socket.prototype;

Socket.prototype.connect = function (...args) {
  const [options] = Array.isArray(args[0]) ? args[0] : args;
  options.localAddress = process.env.CHAOS_SOURCE_ADDRESS;
  return connect.apply(this, args);
};
