import { readFileSync } from "node:fs";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { createAuthority, scratchDirectory } from "../support/certificates.js";
import { hasNamespaces, type Host } from "../support/namespaces.js";
import { hasTool } from "../support/tools.js";
import { CHART, HELM, helm, NAME, type Release, render } from "./chart.js";
import { type Engine, eventually, startEngine } from "./engine.js";

/** With no values given. */
let standard: Release;
beforeAll(() => void (HELM && (standard = render())));

describe.skipIf(!HELM)("the chart", () => {
  test("passes helm lint, and deploys this version", () => {
    expect(helm(["lint", "--strict", CHART])).toContain("0 chart(s) failed");
    const { version } = JSON.parse(readFileSync("package.json", "utf8"));
    expect(parse(readFileSync(`${CHART}/Chart.yaml`, "utf8")).appVersion).toBe(version);
  });

  test("starts five pods at once, keeps four through a disruption, and selects no pod of the hook", () => {
    const { objects, find, statefulSet, scaleDown } = standard;
    expect(statefulSet.spec).toMatchObject({ replicas: 5, podManagementPolicy: "Parallel" });
    expect(find("Service", statefulSet.spec.serviceName).spec).toMatchObject({
      clusterIP: "None",
      publishNotReadyAddresses: true,
    });
    expect(find("PodDisruptionBudget").spec.maxUnavailable).toBe(1);
    // A pod serves on until its Services have dropped it, and then still has time for a whole drain.
    const { containers, terminationGracePeriodSeconds } = statefulSet.spec.template.spec;
    const [program, seconds] = containers[0].lifecycle.preStop.exec.command;
    expect(program).toBe("sleep");
    expect(terminationGracePeriodSeconds).toBeGreaterThan(Number(seconds) + 30);
    const selectors = objects
      .map(({ spec }) => spec?.selector?.matchLabels ?? spec?.selector)
      .filter(Boolean);
    expect(selectors).toHaveLength(5);
    for (const selector of selectors) {
      expect(statefulSet.spec.template.metadata.labels).toMatchObject(selector);
      expect(scaleDown.spec.template.metadata.labels).not.toMatchObject(selector);
    }
  });

  test("restarts pods for a new setting, but not for a new size", () => {
    const [first, scaled, tuned] = [
      standard,
      render({ replicas: 7 }),
      render({ settings: { eviction: "lru" } }),
    ].map(({ statefulSet }) => statefulSet.spec.template);
    expect(scaled).toEqual(first);
    expect(tuned).not.toEqual(first);
  });

  test.each([
    ["1024Mi", "409MiB"],
    ["1.5Gi", "819MiB"],
    ["2048Gi", "1677312MiB"],
  ])("gives a pod of %s a max-bytes of %s", (memory, maxBytes) => {
    const { container, settings } = render({ memory });
    expect([container.resources.limits.memory, settings["max-bytes"]]).toEqual([memory, maxBytes]);
    expect(settings["max-in-flight-bytes"]).toBe("64MiB");
  });

  test("generates a token, takes one as it is given, or makes no Secret", () => {
    const tokenOf = (auth: object) => render({ auth }).find("Secret")?.data.token;
    expect(atob(standard.find("Secret").data.token)).toMatch(/^\w{40}$/);
    expect(atob(tokenOf({ token: "a: b #c" }))).toBe("a: b #c");
    expect(tokenOf({ existingSecret: "ours" })).toBeUndefined();
  });

  test.each([
    [{ memory: "512Mi" }, "a node needs 1Gi"],
    [{ memory: "2GB" }, "memory"],
    [{ replicaCount: 3 }, "replicaCount"],
    [{ settings: { seeds: "a:1" } }, "settings.seeds"],
    [{ auth: { token: "a", existingSecret: "b" } }, "not both"],
  ])("refuses %j", (values, reason) => expect(() => render(values)).toThrow(reason));
});

describe.skipIf(!HELM || !hasNamespaces() || !hasTool("curl"))(
  "pods of the rendered chart",
  { timeout: 240_000 },
  () => {
    const DOMAIN = `${NAME}-peers.caches.svc.cluster.local`;
    const KEYS = JSON.stringify(Array.from({ length: 200 }, (_, index) => `k${index}`));
    const WRITE = `await Promise.all(${KEYS}.map((key) => cache.set(key, key)));`;
    const READ = `return cache.getMany(${KEYS});`;

    async function startPod({ network, start }: Engine, release: Release, ordinal: number) {
      const name = `${NAME}-${ordinal}`;
      const host = await network.addHost(name, `${name}.${DOMAIN}`);
      return start(host, release.containerOf(release.statefulSet, name, host));
    }

    /** As the kubelet makes it: to the pod's address, with no token and no check of the certificate. */
    async function probe({ network, http }: Engine, { container }: Release, kind: string, host: Host) {
      const { scheme, port, path } = container[`${kind}Probe`].httpGet;
      const { containerPort } = container.ports.find(({ name }: { name: string }) => name === port);
      return (
        await http(network.gateway, `${scheme}://${host.address}:${containerPort}${path}`, "--insecure")
      ).status;
    }

    async function untilReady(engine: Engine, release: Release, pods: { host: Host }[]) {
      for (const { host } of pods)
        await eventually(async () => expect(await probe(engine, release, "readiness", host)).toBe(200));
    }

    async function runHook({ network, start }: Engine, release: Release) {
      const host = await network.addHost("hook");
      const job = await start(host, release.containerOf(release.scaleDown, "hook", host));
      expect(await job.exited, job.output()).toBe(0);
      return job
        .output()
        .split("\n")
        .filter((line) => /left|removed/.test(line));
    }

    test("form a cluster as they appear, and scale from five to three with every key", async () => {
      const engine = await startEngine();
      const { gateway } = engine.network;
      const release = standard;
      const token = atob(release.find("Secret").data.token);

      const pods = [await startPod(engine, release, 0)];
      await eventually(async () => expect(await probe(engine, release, "startup", pods[0].host)).toBe(200));
      expect(await probe(engine, release, "readiness", pods[0].host)).toBe(503);
      for (const ordinal of [1, 2, 3, 4]) pods.push(await startPod(engine, release, ordinal));
      await untilReady(engine, release, pods);

      const options = { endpoints: [`${pods[0].host.address}:50051`], token };
      await engine.client(gateway, options, WRITE);
      expect((await engine.http(gateway, `http://${pods[1].host.address}:8080/v1/cache/k1`)).status).toBe(
        401,
      );

      expect(await runHook(engine, render({ replicas: 3, auth: { token } }))).toEqual([
        `${NAME}-4 left`,
        `${NAME}-3 left`,
      ]);
      for (const pod of pods.slice(3)) {
        // Had it exited, the kubelet would have started it again, and it would have joined.
        expect(await probe(engine, release, "liveness", pod.host)).toBe(200);
        expect(await probe(engine, release, "readiness", pod.host)).toBe(503);
        expect(await pod.kill("SIGTERM")).toBe(0);
      }
      // Three that had not taken the surplus pods' places could not now spare one of their own.
      await pods[2].kill();
      expect(await engine.client(gateway, options, READ)).toEqual(JSON.parse(KEYS));
    });

    test.skipIf(!hasTool("openssl"))(
      "use TLS by their names, and a token from an existing Secret",
      async () => {
        const directory = scratchDirectory();
        onTestFinished(directory.remove);
        const authority = createAuthority(directory);
        const { certFile, keyFile } = authority.client("pods", [
          "extendedKeyUsage=serverAuth,clientAuth",
          `subjectAltName=DNS:*.${DOMAIN}`,
        ]);
        const [cert, key, ca] = [certFile, keyFile, authority.caFile].map((path) =>
          readFileSync(path, "base64"),
        );
        const secrets = [
          {
            kind: "Secret",
            metadata: { name: "certificates" },
            data: { "tls.crt": cert, "tls.key": key, "ca.crt": ca },
          },
          { kind: "Secret", metadata: { name: "ours" }, data: { cache: btoa("existing-test-token\n") } },
        ];
        const values = {
          tls: { existingSecret: "certificates" },
          auth: { existingSecret: "ours", existingSecretKey: "cache" },
        };
        const release = render({ ...values, replicas: 3 }, secrets);

        const engine = await startEngine();
        const pods = [];
        for (const ordinal of [0, 1, 2]) pods.push(await startPod(engine, release, ordinal));
        await untilReady(engine, release, pods);
        const options = {
          endpoints: [`${NAME}-0.${DOMAIN}:50051`],
          token: "existing-test-token",
          tls: { caFile: authority.caFile },
        };
        expect(await engine.client(engine.network.gateway, options, WRITE + READ)).toEqual(JSON.parse(KEYS));
        expect(await runHook(engine, release)).toEqual([]);
      },
    );
  },
);
