import { get } from "./api.js";
import { byId, html, show, svg } from "./dom.js";
import * as format from "./format.js";

/** @import { Member, Overview } from "./api.js" */
/** @typedef {{ hash: number, owner: string }} VirtualNode */

const COLORS = 10;
const HASHES = 2 ** 32;

/** @type {Record<string, string>} */
const TONES = {
  ready: "good",
  joining: "warn",
  leaving: "warn",
  draining: "warn",
  suspect: "warn",
  dead: "bad",
};

/** @type {Map<string, string>} */
let colors = new Map();
let ringDrawnFor = "";

/** @param {string} condition */
const toneOf = (condition) => TONES[condition] ?? "muted";

/** @param {string} id */
export function nodeName(id) {
  return html(
    "span",
    { class: "node" },
    html("i", { class: colors.get(id) ?? "muted" }),
    html("bdi", {}, id),
  );
}

/**
 * What the others think of a member counts for more than what it last said itself.
 * @param {Member} member
 */
export const conditionOf = ({ state, phase }) => (state === "alive" ? phase : state);

/** @param {Overview} overview */
export async function showCluster(overview) {
  const members = overview.members.toSorted((a, b) => a.id.localeCompare(b.id, "en", { numeric: true }));
  colors = new Map(members.map(({ id }, index) => [id, `color-${index % COLORS}`]));
  showMembers(members, overview);

  byId("ring-card").hidden = overview.partitions === 0;
  const drawing = JSON.stringify([
    overview.generation,
    overview.epoch,
    members.map((member) => [member.id, member.primaries, conditionOf(member)]),
  ]);
  if (overview.partitions === 0 || drawing === ringDrawnFor) return;
  /** @type {{ vnodes: VirtualNode[] }} */
  const { vnodes } = await get("cluster/ring");
  byId("ring").replaceChildren(ring(members, vnodes, overview));
  ringDrawnFor = drawing;
}

/**
 * @param {Member[]} members
 * @param {Overview} overview
 */
function showMembers(members, { node, partitions }) {
  /** @type {[title: string, isShown: boolean, cell: (member: Member) => (Element | string)[]][]} */
  const columns = [
    ["Node", true, ({ id }) => [nodeName(id), ...(id === node ? [html("small", {}, "this node")] : [])]],
    [
      "State",
      true,
      (member) => [html("span", { class: `badge ${toneOf(conditionOf(member))}` }, conditionOf(member))],
    ],
    ["Address", members.some(({ address }) => address !== ""), ({ address }) => [html("code", {}, address)]],
    ["Zone", members.some(({ zone }) => zone !== ""), ({ zone }) => [html("bdi", {}, zone)]],
    ["Primary for", partitions > 0, ({ primaries }) => [format.percent(primaries / partitions)]],
    [
      "Holds a copy of",
      partitions > 0,
      ({ id, copies }) => [
        html("progress", {
          class: colors.get(id) ?? "",
          value: copies,
          max: partitions,
          "aria-hidden": "true",
        }),
        format.percent(copies / partitions),
      ],
    ],
  ];
  const shown = columns.filter(([, isShown]) => isShown);
  const [head, body] = byId("members").children;
  show(head, [html("tr", {}, ...shown.map(([title]) => html("th", {}, title)))]);
  show(
    body,
    members.map((member) => html("tr", {}, ...shown.map(([, , cell]) => html("td", {}, ...cell(member))))),
  );
}

/**
 * Clockwise from the top, in turns.
 * @param {number} radius
 * @param {number} from
 * @param {number} to
 */
function arc(radius, from, to) {
  const at = (/** @type {number} */ turn) =>
    [Math.sin(2 * Math.PI * turn), -Math.cos(2 * Math.PI * turn)].map((unit) => (radius * unit).toFixed(5));
  // In two halves, since one arc cannot draw a whole circle.
  return `M${at(from)}${[(from + to) / 2, to].map((turn) => `A${radius},${radius} 0 0 1 ${at(turn)}`).join("")}`;
}

/**
 * @param {Member[]} members
 * @param {VirtualNode[]} vnodes
 * @param {Overview} overview
 */
function ring(members, vnodes, { partitions, replication }) {
  /**
   * A virtual node owns the hashes between the one before it and itself.
   * @type {Map<string, string>}
   */
  const stretches = new Map();
  vnodes.forEach(({ hash, owner }, index) => {
    const from = index === 0 ? vnodes[vnodes.length - 1].hash - HASHES : vnodes[index - 1].hash;
    stretches.set(owner, (stretches.get(owner) ?? "") + arc(94, from / HASHES, hash / HASHES));
  });
  const gap = members.length > 1 ? 0.003 : 0;
  let turn = 0;
  const slices = members
    .filter(({ primaries }) => primaries > 0)
    .map((member) => {
      const [from, share] = [turn, member.primaries / partitions];
      turn += share;
      const isDown = member.state === "dead" || member.state === "left";
      return svg(
        "g",
        { class: `${colors.get(member.id)}${isDown ? " down" : ""}` },
        svg("title", {}, `${member.id}: ${format.percent(share)}`),
        svg("path", { class: "vnodes", d: stretches.get(member.id) ?? "" }),
        svg("path", { class: "share", d: arc(71, from + gap, Math.max(from + gap, turn - gap)) }),
      );
    });
  return svg(
    "svg",
    { viewBox: "-100 -100 200 200", role: "img", "aria-label": "Each node's share of the ring" },
    ...slices,
    svg("text", { class: "figure", y: 0 }, format.count(partitions)),
    svg("text", { y: 14 }, "partitions,"),
    svg("text", { y: 25 }, `replication ${replication}`),
  );
}
