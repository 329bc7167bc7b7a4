import { fork } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { afterAll, beforeAll, expect, test } from "vitest";
import { connect, type SharedCache } from "../../../clients/typescript/src/index.js";
import { PATIENTLY, TIMEOUT_MS, times } from "../target.js";
import { type LocalCluster, SHORT_LIVED } from "../../support/processes.js";

/** A process that runs application.js. Its messages are emitted by their `event`. */
class Application extends EventEmitter {
  readonly child;

  constructor(endpoint: string) {
    super();
    this.child = fork(new URL("application.js", import.meta.url), [endpoint], {
      execArgv: SHORT_LIVED,
      env: {},
    });
    this.child.on("message", (message: { event: string }) => this.emit(message.event, message));
  }

  async run<T>(task: string, ...args: unknown[]): Promise<T[]> {
    this.child.send({ task, args });
    const [{ value, error }] = await once(this, "done");
    if (error !== undefined) throw new Error(error);
    return value;
  }

  finishLoad(): string {
    this.child.kill("SIGUSR2");
    return `loaded by ${this.child.pid}`;
  }
}

const LONG_LEASE_MS = 600_000;

/** Atomic operations and shared loads, from ten processes. */
export function manyApplications(clusterOf: () => LocalCluster): void {
  let applications: Application[] = [];
  let cache: SharedCache<string>;

  beforeAll(async () => {
    const cluster = clusterOf();
    applications = times(10, (index) => new Application(cluster.endpoints[index % 3]));
    await Promise.all(applications.map((application) => once(application, "ready")));
    cache = await connect({ endpoints: cluster.endpoints, serializer: "text", timeoutMs: TIMEOUT_MS });
  }, 120_000);

  afterAll(async () => {
    for (const { child } of applications) child.kill("SIGKILL");
    await cache?.close();
  });

  test.each([
    ["the client", "increment"],
    ["three different nodes", "incrementThroughEndpoint"],
  ])("ten processes that each make 1,000 increments through %s count to 10,000", async (key, task) => {
    const counts = await Promise.all(
      applications.map((application) => application.run<number>(task, key, 1_000)),
    );
    expect(counts.flat().sort((a, b) => a - b)).toEqual(times(10_000, (index) => index + 1));
    expect(await cache.get(key)).toBe("10000");
  });

  test("of 200 ifVersion writes from ten processes exactly one wins, round after round", async () => {
    await cache.set("contested", "first");
    for (let round = 0; round < 5; round++) {
      const { version } = (await cache.getItem("contested"))!;
      const writes = applications.map((application) =>
        application.run("setIfVersion", "contested", version, 20),
      );
      const winners = (await Promise.all(writes)).flat().filter((value) => value !== "lost");
      expect(winners).toEqual([await cache.get("contested")]);
    }
  });

  test("ten processes with 100 callers each on one cold key run the loader once", async () => {
    const loaders: Application[] = [];
    for (const application of applications) application.on("loading", () => loaders.push(application));
    const asked = Promise.all(applications.map((application) => once(application, "asked")));
    const values = Promise.all(applications.map((each) => each.run("getOrLoad", "cold", 100, LONG_LEASE_MS)));
    await asked;
    await expect.poll(() => loaders.length, PATIENTLY).toBe(1);
    const loaded = loaders[0].finishLoad();
    expect((await values).flat()).toEqual(times(1_000, () => loaded));
    expect(loaders).toHaveLength(1);
    expect(await cache.get("cold")).toBe(loaded);
  });

  test("a delete during another process's load keeps its result out of the cache", async () => {
    const [application] = applications;
    const values = application.run("getOrLoad", "invalidated", 1, LONG_LEASE_MS);
    await once(application, "loading");
    await cache.delete("invalidated");
    const loaded = application.finishLoad();
    expect(await values).toEqual([loaded]);
    expect(await cache.get("invalidated")).toBeUndefined();
  });

  test("when the loading process dies, the next caller takes over", async () => {
    const application = applications[9];
    void application.run("getOrLoad", "orphaned", 1, 500);
    await once(application, "loading");
    application.child.kill("SIGKILL");
    expect(await cache.getOrLoad("orphaned", () => "taken over")).toBe("taken over");
    expect(await cache.get("orphaned")).toBe("taken over");
  });
}
