import { LEAF_COUNT, leafOf, partitionOf, partitionOfLeaf } from "../ring/partition.js";
import type { Entry } from "../store/entry.js";
import type { Context } from "./context.js";
import { listCopies, MAX_LIST_BYTES } from "./listing.js";
import type { ListReply, ListRequest, Span } from "./messages.js";
import type { Mask, Owners } from "./owners.js";
import type { Peer } from "./peer.js";
import { NO_VALUE } from "./replica.js";
import type { Mark } from "./verdict.js";

/** One key's copies, by owner. */
export type Copies = (Entry | undefined)[];

/** What the owners of one partition have in the leaves that were surveyed. */
export class Findings {
  readonly partition: number;
  readonly owners: Owners;
  answered: Mask = 0;
  /** Those that answered, and have copied the partition. */
  holders: Mask = 0;
  readonly floors: (number[] | undefined)[] = [];
  keys: Map<string, Copies> | undefined;

  constructor(partition: number, owners: Owners) {
    this.partition = partition;
    this.owners = owners;
  }

  floorOf(index: number, leaf: number): number {
    const floors = this.floors[index];
    return floors === undefined ? 0 : floors[leaf % floors.length];
  }

  marks(copies: Copies, hash: number): (Mark | undefined)[] {
    return this.owners.peers.map((_, i) => {
      if ((this.answered & (1 << i)) === 0) return undefined;
      const copy = copies[i];
      if (copy === undefined) return { version: 0, origin: 0, floor: this.floorOf(i, leafOf(hash)) };
      return { version: copy.version, origin: copy.origin, floor: 0 };
    });
  }
}

export interface SurveyQuery {
  prefix?: string;
  match?: string;
  maxEntries: number;
  /** Leave out the owners that are only pending. */
  currentOnly?: boolean;
  sealsFloors?: boolean;
  /** One peer that is to send its values up to this size along. */
  values?: { from: Peer | undefined; maxBytes: number };
}

export interface Survey {
  /** The leaves below this one were covered. */
  endLeaf: number;
  findings: Findings[];
}

export function anyCopy(copies: Copies): Entry {
  return copies.find((copy) => copy !== undefined)!;
}

/**
 * Lists some leaves on each of their owners that can be reached, and lays the copies of each key
 * side by side. Resolves with nothing if the layout changed meanwhile.
 */
export async function survey(
  context: Context,
  spans: Span[],
  query: SurveyQuery,
): Promise<Survey | undefined> {
  const { ownership, view } = context;
  const { digest } = view;
  const shares = new Map<Peer | undefined, Span[]>();
  for (const span of spans) {
    const { peers, current } = ownership.of(partitionOfLeaf(span.firstLeaf));
    peers.forEach((peer, i) => {
      if (peer !== undefined && query.currentOnly && (current & (1 << i)) === 0) return;
      if (!shares.get(peer)?.push(span)) shares.set(peer, [span]);
    });
  }
  const requestFor = (peer: Peer | undefined, share: Span[]): ListRequest => ({
    spans: share,
    prefix: query.prefix ?? "",
    match: query.match ?? "",
    maxValueBytes: peer !== undefined && peer === query.values?.from ? query.values.maxBytes : NO_VALUE,
    maxEntries: query.maxEntries,
    sealsFloors: query.sealsFloors === true,
  });

  const replies = new Map<Peer | undefined, ListReply>();
  const asking = [...shares].map(async ([peer, share]) => {
    const reply = await peer?.ask("list", requestFor(peer, share), { bytes: MAX_LIST_BYTES });
    if (reply !== undefined) replies.set(peer, reply);
  });
  await Promise.all(asking);
  if (view.digest !== digest || context.env.closed) return undefined;
  const own = shares.get(undefined);
  if (own !== undefined) replies.set(undefined, listCopies(context, requestFor(undefined, own)));
  return collate(context, spans, replies, query.currentOnly === true);
}

function collate(
  context: Context,
  spans: Span[],
  replies: Map<Peer | undefined, ListReply>,
  currentOnly: boolean,
): Survey {
  const endLeaf = Math.min(LEAF_COUNT, ...[...replies.values()].map((reply) => reply.endLeaf));
  const byPartition = new Map<number, Findings>();
  for (const { firstLeaf } of spans) {
    if (firstLeaf >= endLeaf) break;
    const partition = partitionOfLeaf(firstLeaf);
    const found = new Findings(partition, context.ownership.of(partition));
    const { owners } = found;
    const asked = currentOnly ? owners.current | (owners.self < 0 ? 0 : 1 << owners.self) : -1;
    found.holders = found.answered = asked & owners.where((peer) => replies.has(peer));
    byPartition.set(partition, found);
  }
  for (const [peer, reply] of replies) {
    for (const partition of reply.unheld) {
      const found = byPartition.get(partition);
      if (found) found.holders &= ~(1 << found.owners.peers.indexOf(peer));
    }
    for (const { partition, versions } of reply.floors) {
      const found = byPartition.get(partition);
      if (found) found.floors[found.owners.peers.indexOf(peer)] = versions;
    }
    for (const entry of reply.entries) {
      const found = leafOf(entry.hash) < endLeaf ? byPartition.get(partitionOf(entry.hash)) : undefined;
      if (found === undefined) continue;
      found.keys ??= new Map();
      let copies = found.keys.get(entry.key);
      if (copies === undefined)
        found.keys.set(entry.key, (copies = new Array<Entry>(found.owners.peers.length)));
      copies[found.owners.peers.indexOf(peer)] = entry;
    }
  }
  return { endLeaf, findings: [...byPartition.values()] };
}
