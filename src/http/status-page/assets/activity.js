import { byId, definitions, html, show } from "./dom.js";
import { count, size } from "./format.js";

/** @import { Stats } from "./api.js" */

/**
 * @param {Stats} stats
 * @param {Record<string, number>} figures Those of `/dist/metrics`.
 */
export function showActivity({ partitionsHeld = 0, partitionsOwned = 0, rebalancing, waitingFor }, figures) {
  const { hints, hintBytes, hintsReplayed, hintsExpired, hintsDropped, transferKeys, transferBytes } =
    figures;
  const transferNote = `${count(transferKeys)} entries copied here (${size(transferBytes)})`;
  const hintNote = `${count(hintsReplayed)} delivered, ${count(hintsExpired + hintsDropped)} given up`;
  show(byId("activity"), [
    task(
      "Partitions",
      `${count(partitionsHeld)} of ${count(partitionsOwned)} held`,
      partitionsHeld,
      partitionsOwned,
    ),
    html("p", { class: "muted" }, waitingFor || `${rebalancing ? "Rebalancing: " : ""}${transferNote}`),
    task(
      "Hints",
      hints > 0 ? `${count(hints)} waiting (${size(hintBytes)})` : "none waiting",
      ...hintProgress(hints),
    ),
    html("p", { class: "muted" }, hintNote),
    html(
      "dl",
      {},
      ...definitions([
        [
          "Merkle repair",
          `${count(figures.merkleRounds)} rounds, ${count(figures.merkleKeysPulled)} keys fetched`,
        ],
        ["Quorums", `${count(figures.quorumFailures)} failed, ${count(figures.readRepairs)} read repairs`],
      ]),
    ),
  ]);
}

let mostHints = 0;

/**
 * How much of the present backlog, at its longest, has gone.
 * @param {number} hints
 * @returns {[number, number]}
 */
function hintProgress(hints) {
  mostHints = hints === 0 ? 0 : Math.max(mostHints, hints);
  return hints === 0 ? [1, 1] : [mostHints - hints, mostHints];
}

/**
 * @param {string} title
 * @param {string} state
 * @param {number} done
 * @param {number} total
 */
function task(title, state, done, total) {
  const tone = total > 0 && done >= total ? "good" : "warn";
  return html(
    "label",
    { class: "task" },
    html("b", {}, title),
    html("span", {}, state),
    html("progress", { class: tone, value: done, max: Math.max(total, 1) }),
  );
}
