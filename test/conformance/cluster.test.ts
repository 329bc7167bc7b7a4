import { afterAll, beforeAll } from "vitest";
import { openCache, startNode } from "../../src/index.js";
import { SILENT_LOG } from "../../src/model/environment.js";
import { type LocalCluster, startCluster } from "../support/processes.js";
import { describeConformance } from "./suite.js";

let cluster: LocalCluster;

beforeAll(async () => void (cluster = await startCluster(3)));
afterAll(() => cluster?.close());

describeConformance("three nodes through gRPC", { shared: true, pins: true }, () =>
  Promise.resolve({
    open: (options) => openCache({ ...options, backend: "remote", endpoints: cluster.endpoints }),
  }),
);

describeConformance("the cache of startNode", { shared: false, pins: true }, () =>
  Promise.resolve({
    async open(options) {
      const addresses = { grpcAddr: "127.0.0.1:0", distAddr: "127.0.0.1:0", apiAddr: "off", mgmtAddr: "off" };
      const node = await startNode({ ...options, ...addresses, log: SILENT_LOG });
      node.cache.on(
        "state",
        (state) => void (state === "closed" && node.cache.close().then(() => node.close())),
      );
      return node.cache;
    },
  }),
);
