// Run by keyv-6.test.ts, in a project that has Keyv 6.
import assert from "node:assert/strict";
import { Keyv } from "keyv";

const [client, endpoint] = process.argv.slice(2);
const { connect } = await import(`${client}index.js`);
const { KeyvHyperCache } = await import(`${client}keyv.js`);

const options = { endpoints: [endpoint], timeoutMs: 30_000, maxValueBytes: 1_000 };
const cache = await connect(options);
const entriesOf = async (keyv) => (await Array.fromAsync(keyv.iterator())).sort();

const mixed = new Keyv(new KeyvHyperCache(options), { namespace: "mixed" });
assert.deepEqual(await mixed.get("from 5"), { n: 5 });
assert.deepEqual(await mixed.deleteMany(["deleted by 6", "absent"]), [true, false]);
assert.equal(await mixed.set("from 6", { n: 6 }, 600_000), true);
const { ttlMs } = await cache.getItem("keyv/mixed/mixed:from 6");
assert.ok(ttlMs > 300_000 && ttlMs <= 600_000, `the TTL is ${ttlMs}`);

const errors = [];
await mixed.set("k", "old");
mixed.on("error", ({ code }) => errors.push(code));
assert.equal(await mixed.set("k", "x".repeat(2_000)), false);
assert.equal(await mixed.get("k"), undefined);
assert.equal(await mixed.get("k".repeat(10_000)), undefined);
assert.deepEqual(errors, ["TOO_LARGE", "BAD_REQUEST"]);
await mixed.disconnect();

const shared = new KeyvHyperCache(cache);
for (const storeOf of [() => shared, () => new KeyvHyperCache(cache)]) {
  const namespaces = ["app", undefined, "app:v2", "a/b"];
  const keyvs = namespaces.map((namespace) => new Keyv({ store: storeOf(), namespace }));
  const fill = (keyv) => keyv.setMany(["k", "v2:k"].map((key) => ({ key, value: `${keyv.namespace}` })));
  await Promise.all(keyvs.map(fill));
  for (const cleared of keyvs) {
    await cleared.clear();
    for (const keyv of keyvs) {
      const value = keyv === cleared ? undefined : `${keyv.namespace}`;
      assert.deepEqual(await keyv.getMany(["k", "absent"]), [value, undefined]);
      assert.equal(await keyv.has("k"), value !== undefined);
      assert.deepEqual(await entriesOf(keyv), value ? ["k", "v2:k"].map((key) => [key, value]) : []);
    }
    await fill(cleared);
  }
}

await cache.close();
console.log("done");
