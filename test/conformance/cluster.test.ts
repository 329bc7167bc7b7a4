import { afterAll, beforeAll, describe } from "vitest";
import { openCache, startNode } from "../../src/index.js";
import { type LocalCluster, startCluster } from "../support/processes.js";
import { manyApplications } from "./cluster/applications.js";
import { failingNodes } from "./cluster/failover.js";
import { largeBatches } from "./cluster/large-batches.js";
import { QUIET_NODE, unheardChanges } from "./cluster/unheard-changes.js";
import { describeConformance } from "./suite.js";

describe("three processes", () => {
  let cluster: LocalCluster;

  beforeAll(async () => void (cluster = await startCluster(3)));
  afterAll(() => cluster?.close());

  describeConformance("through gRPC", { shared: true, pins: true }, () =>
    Promise.resolve({
      open: (options) => openCache({ ...options, backend: "remote", endpoints: cluster.endpoints }),
    }),
  );
  describe("large batches", () => largeBatches(() => cluster));
  describe("many applications", () => manyApplications(() => cluster));
  describe("failing nodes", () => failingNodes(() => cluster));
});

describe("embedded nodes", () => {
  describeConformance("node.cache", { shared: false, pins: true }, () => {
    const nodes: { close: (options: { drain: boolean }) => Promise<void> }[] = [];
    return Promise.resolve({
      async open(options) {
        const node = await startNode({ ...options, ...QUIET_NODE });
        nodes.push(node);
        return node.cache;
      },
      stop: async () => void (await Promise.all(nodes.map((node) => node.close({ drain: false })))),
    });
  });
  describe("unheard changes", unheardChanges);
});
