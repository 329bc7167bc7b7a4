import { explain, get } from "./api.js";
import { nodeName } from "./cluster.js";
import { byId, definitions, html } from "./dom.js";
import * as format from "./format.js";

/** @typedef {{ size: number, version: number, origin: string, ttlMs: number, expiresAtMs: number, updatedAtMs: number, pinned: boolean }} Item */
/** @typedef {Parameters<typeof definitions>[0]} Facts */

let lastLookUp = 0;

/** @param {string} key */
export async function lookUp(key) {
  const thisLookUp = ++lastLookUp;
  const facts = await factsOf(key).catch((error) => failure(explain(error)));
  if (thisLookUp !== lastLookUp) return;
  byId("found").replaceChildren(...definitions([["Key", html("code", {}, html("bdi", {}, key))], ...facts]));
}

/**
 * @param {string} key
 * @returns {Promise<Facts>}
 */
async function factsOf(key) {
  /** @type {{ owners: string[], item?: Item, error?: string }} */
  const { owners, item, error } = await get(`status/key?${new URLSearchParams({ key })}`);
  /** @type {Facts} */
  const facts = owners.length > 0 ? [["Owners", ...owners.map(nodeName)]] : [];
  if (error !== undefined) return [...facts, ...failure(error)];
  if (item === undefined) return [...facts, ["Value", "none: a read would miss"]];
  return [
    ...facts,
    ["Value", `${format.size(item.size)}${item.pinned ? ", pinned" : ""}`],
    ["Written", `${format.time(item.updatedAtMs)} by `, html("bdi", {}, item.origin)],
    ["Version", html("code", {}, String(item.version))],
    ["Expires", item.expiresAtMs === 0 ? "never" : `in ${format.duration(item.ttlMs)}`],
  ];
}

/**
 * @param {string} message
 * @returns {Facts}
 */
function failure(message) {
  return [["Error", html("span", { class: "bad" }, message)]];
}
