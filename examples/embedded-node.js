// Cluster members inside an application. Two share this process here; usually each has its own.
// node examples/embedded-node.js
import { startNode } from "hypercache";

const options = {
  grpcAddr: "127.0.0.1:0",
  distAddr: "127.0.0.1:0",
  apiAddr: "off",
  mgmtAddr: "off",
  logLevel: "error",
  serializer: "json",
};

const first = await startNode({ ...options, nodeId: "first" });
await first.cache.set("greeting", { text: "hello" });

const second = await startNode({ ...options, nodeId: "second", seeds: [first.addresses.peer] });
await second.ready();
console.log("read through the second node:", (await second.cache.get("greeting")).text);

await first.leave();
console.log("after the first has left:", (await second.cache.get("greeting")).text);
await second.close();
