import { showActivity } from "./activity.js";
import { explain, forgetToken, get, hasToken, keepToken, Refusal } from "./api.js";
import { showCharts } from "./charts.js";
import { conditionOf, showCluster } from "./cluster.js";
import { byId, html, inputById, show } from "./dom.js";
import { duration } from "./format.js";
import { lookUp } from "./lookup.js";

/** @import { Overview, Stats } from "./api.js" */

const REFRESH_MS = 1_000;
/** Each refresh makes Redis scan its keys, which costs it about 0.1 s for 200,000. */
const REDIS_REFRESH_MS = 10_000;

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  keepToken(inputById("token").value.trim());
  inputById("token").value = "";
  byId("sign-in").hidden = true;
  void follow();
});

byId("lookup").addEventListener("submit", (event) => {
  event.preventDefault();
  void lookUp(inputById("key").value);
});

void follow();

/** Refreshes the page until the node asks for a token. */
async function follow() {
  for (;;) {
    let pauseMs = REFRESH_MS;
    try {
      pauseMs = await refresh();
      showProblem("");
    } catch (error) {
      if (error instanceof Refusal && (error.status === 401 || (error.status === 403 && hasToken()))) {
        return askForToken(error);
      }
      showHealth("no data", "bad");
      showProblem(`These figures are not current: ${explain(error)}. Trying again.`);
    }
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }
}

/** @returns {Promise<number>} How long to wait for the next refresh, in milliseconds. */
async function refresh() {
  /** @type {[Overview, Stats]} */
  const [overview, stats] = await Promise.all([get("status/overview"), get("stats")]);
  const hasPeers = stats.phase !== undefined;
  if (hasPeers) showActivity(stats, await get("dist/metrics"));
  byId("activity-card").hidden = !hasPeers;
  await showCluster(overview);
  showCharts(stats);
  showHeader(overview, stats);
  byId("dashboard").hidden = false;
  return hasPeers ? REFRESH_MS : REDIS_REFRESH_MS;
}

/**
 * @param {Overview} overview
 * @param {Stats} stats
 */
function showHeader({ cluster, node, members }, { ready, phase, rebalancing, uptimeMs }) {
  document.title = `${node} · HyperCache`;
  const fact = (/** @type {string} */ name, /** @type {string} */ value) =>
    html("span", {}, `${name} `, html("bdi", {}, value));
  show(byId("identity"), [fact("cluster", cluster), fact("node", node), fact("up", duration(uptimeMs))]);

  const readyCount = members.filter((member) => conditionOf(member) === "ready").length;
  const summary = `${readyCount} of ${members.length} ready${rebalancing ? ", rebalancing" : ""}`;
  if (!ready)
    showHealth(`this node is ${phase === undefined || phase === "ready" ? "not serving" : phase}`, "bad");
  else showHealth(summary, readyCount === members.length && !rebalancing ? "good" : "warn");
}

/**
 * @param {string} text
 * @param {string} tone
 */
function showHealth(text, tone) {
  if (byId("health").textContent !== text) byId("health").textContent = text;
  byId("health").className = `badge ${tone}`;
}

/** @param {string} text */
function showProblem(text) {
  if (byId("problem").textContent !== text) byId("problem").textContent = text;
  byId("problem").hidden = text === "";
  byId("dashboard").classList.toggle("stale", text !== "");
}

/** @param {Refusal} refusal */
function askForToken({ message }) {
  byId("refusal").textContent = hasToken() ? `That token was refused: ${message}.` : "";
  forgetToken();
  showProblem("");
  showHealth("signed out", "muted");
  byId("dashboard").hidden = true;
  byId("sign-in").hidden = false;
  byId("token").focus();
}
