import { type Backend, BACKEND_METRICS } from "../backends/backend.js";
import type { ClusterAdmin } from "../backends/cluster-admin.js";
import { gauge } from "../model/metrics.js";
import { familiesOf, type Family, unlabelled } from "./family.js";

const CACHE_METRICS = { ...BACKEND_METRICS, hitRatio: gauge("Hits among all gets since the node started.") };

const PROGRESS_METRICS = {
  partitionsOwned: gauge("Partitions that this node owns or is about to."),
  partitionsHeld: gauge("Those of them that it has copied."),
  rebalancing: gauge("1 while partitions are changing hands anywhere in the cluster."),
};

/** When Redis cannot be asked, its figures are left out rather than given as 0, and the rest are served. */
export async function cacheFamilies(backend: Backend): Promise<Family[]> {
  const stats = await backend.stats().catch(() => undefined);
  if (stats === undefined) return [];
  return familiesOf(CACHE_METRICS, { ...stats, hitRatio: stats.hits / (stats.hits + stats.misses || 1) });
}

export function clusterFamilies(admin: ClusterAdmin): Family[] {
  const { partitionsOwned, partitionsHeld, rebalancing } = admin.progress();
  return [
    ...familiesOf(PROGRESS_METRICS, { partitionsOwned, partitionsHeld, rebalancing: Number(rebalancing) }),
    ...familiesOf(admin.metricDefinitions, admin.metrics()),
  ];
}

export function identityFamilies(backend: Backend): Family[] {
  const { node, cluster, generation } = backend.topology();
  return [
    {
      name: "nodeInfo",
      ...gauge("Always 1. Nodes with different generations belong to different formations of the cluster."),
      series: [{ labels: { node, cluster, generation }, value: 1 }],
    },
    {
      name: "ready",
      ...gauge("1 while the node serves requests."),
      series: unlabelled(Number(backend.isReady())),
    },
  ];
}
