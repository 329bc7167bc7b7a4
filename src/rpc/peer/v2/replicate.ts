/** The bodies of Replicate. */
import * as wire from "../../../../gen/hypercache/peer/v2/tables.js";
import type {
  ReadReply,
  ReplicaRead,
  ReplicateReply,
  ReplicateRequest,
  ReplicaWrite,
  WriteMode,
  WriteStatus,
} from "../../../replication/messages.js";
import { Numbering, version } from "../fields.js";
import type { Mapping } from "../protocol.js";
import { checkColumns, optional } from "./columns.js";
import { checkedValues, ENTRIES_SHAPE, fromEntries, toCopies, toEntries } from "./entries.js";

const MODES = new Numbering<WriteMode>("a mode of writing", {
  fresh: wire.WriteMode.WRITE_MODE_FRESH,
  conditional: wire.WriteMode.WRITE_MODE_CONDITIONAL,
  copy: wire.WriteMode.WRITE_MODE_COPY,
});
const STATUSES = new Numbering<WriteStatus>("the status of a write", {
  accepted: wire.WriteStatus.WRITE_STATUS_ACCEPTED,
  noted: wire.WriteStatus.WRITE_STATUS_NOTED,
  refused: wire.WriteStatus.WRITE_STATUS_REFUSED,
  "no-room": wire.WriteStatus.WRITE_STATUS_NO_ROOM,
});

export const REPLICA_WORK: Mapping<ReplicateRequest, wire.ReplicaWork> = {
  shape: { 1: { 1: ENTRIES_SHAPE }, 2: {} },
  toWire: ({ writes, reads, touches }) => ({
    writes: writes.length > 0 ? toWrites(writes) : undefined,
    reads: reads.length > 0 ? toReads(reads) : undefined,
    touches,
  }),
  fromWire: ({ writes, reads, touches }) => ({
    writes: writes ? fromWrites(writes) : [],
    reads: reads ? fromReads(reads) : [],
    touches,
  }),
};

export const REPLICA_ANSWERS: Mapping<ReplicateReply, wire.ReplicaAnswers> = {
  shape: { 2: { 1: {} } },
  toWire: ({ writes, reads, wanted }) => ({
    writes: writes.map((status) => STATUSES.numberOf(status)),
    reads: reads.length > 0 ? toFindings(reads) : undefined,
    wanted,
  }),
  fromWire: ({ writes, reads, wanted }) => ({
    writes: writes.map((status) => STATUSES.nameOf(status)),
    reads: reads ? fromFindings(reads) : [],
    wanted,
  }),
};

function toWrites(writes: ReplicaWrite[]): wire.Writes {
  return {
    entries: toEntries(writes.map((write) => write.entry)),
    modes: writes.map((write) => MODES.numberOf(write.mode)),
    baseVersions: optional(writes.map((write) => write.baseVersion)),
    baseFloors: optional(writes.map((write) => write.baseFloor)),
    traceparents: optional(writes.map((write) => write.trace)),
  };
}

function fromWrites(table: wire.Writes): ReplicaWrite[] {
  const { modes, baseVersions, baseFloors, traceparents } = table;
  const entries = fromEntries(table.entries);
  checkColumns(entries.length, [modes], [baseVersions, baseFloors, traceparents]);
  return entries.map((entry, row) => ({
    entry,
    mode: MODES.nameOf(modes[row]),
    baseVersion: version(baseVersions[row] ?? 0),
    baseFloor: version(baseFloors[row] ?? 0),
    trace: traceparents[row] ?? "",
  }));
}

function toReads(reads: ReplicaRead[]): wire.Reads {
  return {
    keys: reads.map((read) => read.key),
    hashes: reads.map((read) => read.hash),
    maxValueBytes: reads.map((read) => read.maxValueBytes),
    claimed: optional(reads.map((read) => read.claim !== undefined)),
    claimVersions: optional(reads.map((read) => read.claim?.version ?? 0)),
    claimOrigins: optional(reads.map((read) => read.claim?.origin ?? 0)),
    traceparents: optional(reads.map((read) => read.trace)),
  };
}

function fromReads(table: wire.Reads): ReplicaRead[] {
  const { keys, hashes, maxValueBytes, claimed, claimVersions, claimOrigins, traceparents } = table;
  checkColumns(keys.length, [hashes, maxValueBytes], [claimed, claimVersions, claimOrigins, traceparents]);
  return keys.map((key, row) => ({
    key,
    hash: hashes[row],
    maxValueBytes: maxValueBytes[row],
    claim: claimed[row]
      ? { version: version(claimVersions[row] ?? 0), origin: claimOrigins[row] ?? 0 }
      : undefined,
    trace: traceparents[row] ?? "",
  }));
}

function toFindings(reads: ReadReply[]): wire.Findings {
  return {
    copies: toCopies(reads),
    held: reads.map((read) => read.held),
    restorable: optional(reads.map((read) => read.restorable)),
    floors: optional(reads.map((read) => read.floor)),
    clearedAt: optional(reads.map((read) => read.clearedAt)),
  };
}

function fromFindings({
  copies = toCopies([]),
  held,
  restorable,
  floors,
  clearedAt,
}: wire.Findings): ReadReply[] {
  checkColumns(held.length, [], [restorable, floors, clearedAt]);
  return checkedValues(copies, held.length).map((value, row) => ({
    held: held[row],
    restorable: restorable[row] ?? false,
    floor: version(floors[row] ?? 0),
    clearedAt: version(clearedAt[row] ?? 0),
    version: copies.versions[row],
    origin: copies.origins[row],
    expiresAt: copies.expiresAtMs[row] ?? 0,
    deleted: copies.deleted[row] ?? false,
    pinned: copies.pinned[row] ?? false,
    size: copies.sizes[row],
    value,
  }));
}
