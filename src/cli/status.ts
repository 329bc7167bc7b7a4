import type { Command } from "commander";
import { replicationWarning } from "../membership/options.js";
import { messageOf } from "../model/errors.js";
import { printable, printableWord } from "../model/printable.js";
import type { TopologyMember } from "../model/topology.js";
import { formatSizeRounded } from "../model/units.js";
import type { NodeStatus } from "../rpc/admin/client.js";
import { AdminSession, type ClusterView } from "./admin-session.js";
import { type ConnectionFlags, withConnectionFlags } from "./connection.js";
import { print, printJson, table } from "./outcome.js";

/** What the cluster thinks of a member, and what it says itself or why it could not be asked. */
type Row = TopologyMember & Partial<Omit<NodeStatus, "node">> & { error?: string };

export function defineStatus(command: Command): void {
  command.description("Show every member: its state, what it holds, and how far it is with joining.");
  withConnectionFlags(command).action((flags: ConnectionFlags) =>
    AdminSession.run(flags, async (session) => {
      const view = await session.view();
      const rows = await Promise.all(view.members.map((member) => inquire(session, view, member)));
      rows.sort((a, b) => a.id.localeCompare(b.id, "en", { numeric: true }));
      const { cluster, node, replication, virtualNodes } = view;
      const warning = replicationWarning(replication);
      if (flags.json) return printJson({ cluster, node, replication, virtualNodes, members: rows, warning });
      const footer = warning === undefined ? [] : ["", `warning: ${warning}`];
      await print([headline(view, rows), "", ...memberTable(rows), ...footer].join("\n"));
    }),
  );
}

function isDown({ state }: TopologyMember): boolean {
  return state === "dead" || state === "left";
}

async function inquire(session: AdminSession, view: ClusterView, member: TopologyMember): Promise<Row> {
  const row = { ...member, address: member.address || view.through.address, ready: false };
  if (isDown(member)) return row;
  try {
    const { node, ...status } = await session.member(view, member.id).status();
    return node === member.id ? { ...row, ...status } : { ...row, error: `${node} answers at its address` };
  } catch (error) {
    return { ...row, error: messageOf(error) };
  }
}

function headline({ cluster, node, replication }: ClusterView, rows: Row[]): string {
  const facts = [
    `${rows.filter((row) => row.ready).length} of ${rows.length} ready`,
    ...(rows.some((row) => row.progress) ? [`replication ${replication}`] : []),
    ...(rows.some((row) => row.progress?.rebalancing) ? ["rebalancing"] : []),
  ];
  return `cluster ${printableWord(cluster)}, as ${printableWord(node)} sees it: ${facts.join(", ")}`;
}

const COLUMNS: [title: string, cell: (row: Row) => string | undefined][] = [
  ["NODE", (row) => printableWord(row.id)],
  ["ADDRESS", (row) => printableWord(row.address)],
  ["ZONE", (row) => row.zone && printableWord(row.zone)],
  ["STATE", (row) => row.state],
  ["PHASE", (row) => (isDown(row) ? "" : (row.progress ?? row).phase)],
  ["PARTITIONS", ({ progress }) => progress && `${progress.partitionsHeld}/${progress.partitionsOwned}`],
  ["ENTRIES", ({ usage }) => usage?.entries.toLocaleString("en")],
  ["MEMORY", ({ usage }) => usage && memory(usage)],
  ["NOTE", (row) => printable(row.error ?? waiting(row))],
];

function waiting({ progress }: Row): string {
  return progress?.waitingFor ? `waiting for ${progress.waitingFor}` : "";
}

function memory({ bytes, maxBytes }: { bytes: number; maxBytes: number }): string {
  return formatSizeRounded(bytes) + (maxBytes > 0 ? ` of ${formatSizeRounded(maxBytes)}` : "");
}

/** A column with nothing in it is left out. */
function memberTable(rows: Row[]): string[] {
  const columns = COLUMNS.filter(([title, cell]) => title === "NODE" || rows.some(cell));
  return table([
    columns.map(([title]) => title),
    ...rows.map((row) => columns.map(([, cell]) => cell(row) || "-")),
  ]);
}
