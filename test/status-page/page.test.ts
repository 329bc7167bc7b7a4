import { execFileSync } from "node:child_process";
import { type Browser, chromium, type Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { connect, type SharedCache } from "../../clients/typescript/src/index.js";
import { ANY_PORT, startEmbedded } from "../node/embedded.js";
import { type LocalCluster, startCluster } from "../support/processes.js";
import { hasTool } from "../support/tools.js";

const TOKEN = "status-page-test-token";
const MARKUP = "<img src=x onerror=alert(1)>";
const SOON = { timeout: 30_000, interval: 250 };

describe.skipIf(!hasTool("chromium"))("the status page", () => {
  let cluster: LocalCluster;
  let cache: SharedCache<Buffer>;
  let browser: Browser;
  let page: Page;
  /** Exceptions, dialogs, breaches of the content policy, and requests to anywhere but the node. */
  const mishaps: string[] = [];
  let address: string;

  async function openPage(): Promise<void> {
    page = await browser.newPage();
    page.on("pageerror", (error) => mishaps.push(error.message));
    page.on("dialog", (dialog) => mishaps.push(dialog.message()));
    page.on("console", (line) => /Content.Security|Trusted/i.test(line.text()) && mishaps.push(line.text()));
    page.on("request", (request) => request.url().startsWith(address) || mishaps.push(request.url()));
  }
  async function visit({ addresses }: { addresses: { management: string } }): Promise<void> {
    // The last node's page must have stopped asking.
    await page.goto("about:blank");
    address = `http://${addresses.management}/`;
    await page.goto(address);
  }
  const textOf = (selector: string) => expect.poll(() => page.innerText(selector), SOON);
  async function submit(label: string, text: string) {
    await page.getByLabel(label, { exact: true }).fill(text);
    await page.keyboard.press("Enter");
  }

  beforeAll(async () => {
    const ids = ["n1", "n2", "n3<b>"];
    cluster = await startCluster(3, (index) => ({
      "auth-token": TOKEN,
      "node-id": ids[index],
      zone: `${MARKUP}${index}`,
    }));
    cache = await connect({ endpoints: cluster.endpoints, token: TOKEN, timeoutMs: 30_000 });
    const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
    browser = await chromium.launch({
      executablePath,
      args: ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
    });
    await openPage();
    await visit(cluster.nodes[0]);
  }, 120_000);
  afterAll(async () => {
    await browser?.close();
    await cache?.close();
    await cluster?.close();
  });

  test("asks for a token, shows nothing without the right one, and keeps it through a reload", async () => {
    for (const [wrong, reason] of [
      ["wrong", "refused"],
      ["naïve…", "ASCII"],
    ]) {
      await submit("Token", wrong);
      await textOf("#refusal").toContain(reason);
    }
    expect(await page.content()).not.toContain(cluster.endpoints[0]);
    await submit("Token", ` ${TOKEN} `);
    await textOf("#health").toBe("3 of 3 ready");
    await page.reload();
    await textOf("#health").toBe("3 of 3 ready");
    expect(page.url()).not.toContain(TOKEN);
  });

  test("lists the members, with names as text, and draws their shares of the ring", async () => {
    await vi.waitFor(async () => {
      const rows = await page.locator("#members tbody tr").allInnerTexts();
      expect(rows).toHaveLength(3);
      for (const part of ["n3<b>", "ready", cluster.endpoints[2], MARKUP, "100.0%"])
        expect(rows[2]).toContain(part);
    }, SOON);
    const shares = (await page.locator("#ring title").allTextContents()).map((title) =>
      parseFloat(title.split(": ")[1]),
    );
    expect(shares).toHaveLength(3);
    expect(shares[0] + shares[1] + shares[2]).toBeCloseTo(100, 0);
    await textOf("#activity").toContain("4,096 of 4,096 held");
  });

  test("looks up a key exactly as it was typed, and never shows the value", async () => {
    const key = ` ${MARKUP} a+b&c=%2F/../ü#`;
    await cache.set(key, "the hidden value", { ttlMs: 7_200_000 });
    await submit("Key", key);
    await textOf("#found").toMatch(/Value\s+16 B.*Expires\s+in (2|1\.9\d) h/s);
    expect(await page.locator("#found bdi").first().textContent()).toBe(key);
    expect(await page.locator("#found .node").allInnerTexts()).toEqual(await cache.owners(key));
    const answer = await fetch(`${page.url()}status/key?key=${encodeURIComponent(key)}`, {
      headers: { authorization: `Bearer ${TOKEN}` },
    });
    expect(JSON.parse(await answer.text()).item).not.toHaveProperty("value");
    expect(await page.locator("main img, main td b").count()).toBe(0);

    await submit("Key", "absent");
    await textOf("#found").toContain("a read would miss");
    await submit("Key", "   ");
    await textOf("#found").toMatch(/Error.*key/s);
  });

  test("charts follow the traffic", async () => {
    const keys = Array.from({ length: 30 }, (_, index) => `k${index}`);
    for (const key of keys) await cache.set(key, "v");
    const headlines = async () => {
      await cache.getMany(keys);
      return (await page.locator(".chart strong").allInnerTexts()).join(" | ");
    };
    await expect.poll(headlines, SOON).toMatch(/^[1-9]\d*\/s \| 100\.0% \| [\d.]+ KiB \| [\d.]+ [mµ]s$/);
    await textOf('[aria-label="Memory"]').toContain("31 entries");
    expect(await page.locator(".chart .area").count()).toBeGreaterThanOrEqual(4);
  });

  test("shows a member that is down, and the hints that wait for it", async () => {
    await cluster.nodes[2].kill();
    for (let index = 0; index < 30; index++) await cache.set(`missed${index}`, "v");
    await textOf("#activity").toMatch(/Hints\s+\d+ waiting/);
    await textOf("#members tbody tr:nth-child(3)").toContain("dead");
    await textOf("#health").toBe("2 of 3 ready");
  });

  test("says so when its node stops answering", async () => {
    await cluster.nodes[0].kill();
    await textOf("#problem").toContain("not current");
  });

  test("asks for no token where none is needed, and fits a phone", async () => {
    const desktop = page.viewportSize()!;
    await visit(await startEmbedded({ nodeId: "n1", mgmtAddr: ANY_PORT }));
    await page.setViewportSize({ width: 390, height: 800 });
    await textOf("#health").toBe("1 of 1 ready");
    expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(390);
    await page.setViewportSize(desktop);
  });

  test("on Redis, has no peers to show and asks for figures seldom", async () => {
    await visit(cluster.nodes[1]);
    await page.locator("#sign-in").waitFor();
    const rewrite = (path: string, changes: object) =>
      page.route(`**/${path}`, async (route) => {
        const response = await route.fetch();
        await route.fulfill({ json: { ...((await response.json()) as object), ...changes } });
      });
    const member = { id: "n2", address: "", zone: "", state: "alive", phase: "ready" };
    await rewrite("stats", { phase: undefined, ready: true });
    await rewrite("status/overview", { partitions: 0, members: [member] });
    await page.addInitScript(`
      sessionStorage.setItem("hypercache-token", "${TOKEN}");
      window.setTimeout = (_, ms) => (window.pauseMs = ms);`);
    await page.reload();

    await expect.poll(() => page.evaluate("window.pauseMs"), SOON).toBe(10_000);
    expect(await page.locator("#members th").allTextContents()).toEqual(["Node", "State"]);
    expect(await page.locator("#ring-card:visible, #activity-card:visible").count()).toBe(0);
  });

  test("has thrown nothing and fetched nothing from elsewhere", () => expect(mishaps).toEqual([]));
});
