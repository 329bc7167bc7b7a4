import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { DEFAULT_CALL_TIMEOUT_MS } from "../../src/model/limits.js";
import { PATIENTLY } from "../conformance/target.js";
import { startCluster } from "../support/processes.js";
import { killWithThisProcess } from "../support/watchdog.js";

const PROGRAM = fileURLToPath(new URL("web-application.js", import.meta.url));
const REQUEST_EVERY_MS = 50;

interface Visit {
  atMs: number;
  tookMs: number;
  loaded: boolean;
}

/** Starts the application, and visitors who keep coming however long their pages take. */
async function startVisiting(kind: string, endpoints: string[]) {
  const child = spawn(process.execPath, [PROGRAM, kind, ...endpoints], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  killWithThisProcess(child);
  const port = Number(String(await once(child.stdout, "data")));
  const visits: Visit[] = [];
  const pending: Promise<string | undefined>[] = [];
  const visit = async (path: string) => {
    const atMs = performance.now();
    const answer = await fetch(`http://127.0.0.1:${port}${path}`);
    const { page, loaded } = (await answer.json()) as { page: string; loaded: boolean };
    visits.push({ atMs, tookMs: performance.now() - atMs, loaded });
    expect(page).toBe(`the page ${path}`);
  };
  const visitors = setInterval(
    () => pending.push(visit(`/${pending.length % 5}`).then(() => undefined, String)),
    REQUEST_EVERY_MS,
  );
  onTestFinished(() => (clearInterval(visitors), void child.kill()));
  return {
    kind,
    visits,
    isHitting: () => visits.length >= 10 && visits.slice(-10).every(({ loaded }) => !loaded),
    /** Resolves to what went wrong. */
    stop: async () => (clearInterval(visitors), (await Promise.all(pending)).filter(Boolean)),
  };
}

test(
  "web applications answer every request while their cluster is killed and restarted",
  { timeout: 180_000 },
  async () => {
    const cluster = await startCluster(3);
    onTestFinished(() => cluster.close());
    const applications = await Promise.all(
      ["getOrLoad", "cache-manager"].map((kind) => startVisiting(kind, cluster.endpoints)),
    );
    // What this one takes is the machine's doing.
    const uncached = await startVisiting("uncached", []);
    const untilAllHit = () =>
      expect.poll(() => applications.every(({ isHitting }) => isHitting()), PATIENTLY).toBe(true);
    await untilAllHit();

    await Promise.all(cluster.nodes.map((node) => node.kill()));
    const knownAtMs = performance.now() + DEFAULT_CALL_TIMEOUT_MS;
    await sleep(DEFAULT_CALL_TIMEOUT_MS + 3_000);
    expect(applications.map(({ isHitting }) => isHitting())).toEqual([false, false]);
    const restartAtMs = performance.now();
    await Promise.all(cluster.nodes.map((node) => node.restart()));
    const readyAtMs = performance.now();
    await untilAllHit();

    for (const { kind, visits, stop } of [...applications, uncached]) {
      expect(await stop()).toEqual([]);
      const lastLoad = visits.findLast(({ loaded }) => loaded)!;
      const phases = { down: [knownAtMs, restartAtMs], restarting: [restartAtMs, lastLoad.atMs] };
      for (const [phase, [fromMs, toMs]] of Object.entries(phases)) {
        const during = visits.filter(({ atMs }) => atMs > fromMs && atMs < toMs);
        const tookMs = during.map((visit) => Math.round(visit.tookMs)).sort((a, b) => a - b);
        const [medianMs, slowestMs] = [tookMs[tookMs.length >> 1], tookMs.at(-1)!];
        const slow = tookMs.filter((ms) => ms >= 200).length;
        console.log(
          `${kind}, ${phase}: median ${medianMs} ms, slowest ${slowestMs} ms, ${slow} of ${tookMs.length} over 200 ms`,
        );
        // A busy machine may stall any one request, but not for anything like a timeout.
        expect(medianMs).toBeLessThan(200);
        expect(slowestMs).toBeLessThan(DEFAULT_CALL_TIMEOUT_MS / 2);
      }
      if (kind !== "uncached")
        console.log(
          `${kind}: last load at ${Math.round(lastLoad.atMs - readyAtMs)} ms from when the last node was ready`,
        );
    }
  },
);
