// An eviction policy of your own: previews go first, and otherwise the least recently used entry.
// node examples/custom-policy.js
import { Cache, defaultPolicies, NO_SLOT, openCache } from "hypercache";

/** @type {import("hypercache").PolicyFactory} */
function previewsFirst({ entries }) {
  // A Set keeps its order of insertion, so its first slot is the least recently used.
  const previews = new Set();
  const others = new Set();

  function refresh(slot) {
    const queue = previews.has(slot) ? previews : others;
    queue.delete(slot);
    queue.add(slot);
  }

  return {
    insert: (slot) => (entries.key(slot).startsWith("preview:") ? previews : others).add(slot),
    access: refresh,
    update: refresh,
    remove: (slot) => previews.delete(slot) || others.delete(slot),
    evict() {
      const queue = previews.size > 0 ? previews : others;
      const [slot = NO_SLOT] = queue;
      queue.delete(slot);
      return slot;
    },
  };
}

const keys = ["page:1", "preview:1", "page:2", "preview:2", "page:3"];

const local = new Cache({ capacity: 3, policy: previewsFirst });
for (const key of keys) local.set(key, "...");
console.log("embedded:", ...local.list().map(({ key }) => key));

// The same policy runs the off-heap store, and a registry gives it a name.
const policies = defaultPolicies().register("previews-first", previewsFirst);
const cache = await openCache({ backend: "memory", capacity: 3, policy: "previews-first", policies });
for (const key of keys) await cache.set(key, "...");
console.log("memory:", ...(await cache.list()).map(({ key }) => key));
await cache.close();
