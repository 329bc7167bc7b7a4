/**
 * The packed bodies of Replicate, HintReplay and List. A part in brackets is there when its flag is.
 *
 *     copy        u8 flags, f64 version, u32 origin, [f64 expiresAt], then [blob value] or u32 size
 *     entry       text key, u32 hash, copy
 *     write       u8 mode, u8 flags, entry, [f64 baseVersion, f64 baseFloor], [text trace]
 *     read        u8 flags, text key, u32 hash, i32 maxValueBytes, [f64 claim, u32 origin], [text trace]
 *     read reply  copy, [f64 floor], [f64 clearedAt]
 */
import type {
  HintReplayRequest,
  ListReply,
  ReadReply,
  ReplicaRead,
  ReplicateReply,
  ReplicateRequest,
  ReplicaWrite,
  WriteMode,
  WriteStatus,
} from "../../../replication/messages.js";
import type { Entry } from "../../../store/entry.js";
import { flag, type Packer, type Packing, type Unpacker } from "./packing.js";

const WRITE_MODES: readonly WriteMode[] = ["fresh", "conditional", "copy"];
const WRITE_STATUSES: readonly WriteStatus[] = ["accepted", "noted", "refused", "no-room"];

// Flags of a copy.
const DELETED = 1;
const PINNED = 2;
const EXPIRES = 4;
const HAS_VALUE = 8;
const HELD = 16;
const HAS_FLOOR = 32;
const WAS_CLEARED = 64;
const RESTORABLE = 128;

// Flags of a write or a read.
const TRACED = 1;
const HAS_BASE = 2;
const HAS_CLAIM = 4;

function writeCopy(out: Packer, copy: Entry | ReadReply, moreFlags: number): void {
  const { value, expiresAt } = copy;
  const state = flag(copy.deleted, DELETED) | flag(copy.pinned, PINNED);
  out.u8(moreFlags | state | flag(expiresAt !== 0, EXPIRES) | flag(value !== undefined, HAS_VALUE));
  out.f64(copy.version);
  out.u32(copy.origin);
  if (expiresAt !== 0) out.f64(expiresAt);
  if (value === undefined) out.u32(copy.size);
  else out.blob(value);
}

function writeEntry(out: Packer, entry: Entry): void {
  out.text(entry.key);
  out.u32(entry.hash);
  writeCopy(out, entry, 0);
}

function readEntry(input: Unpacker): Entry {
  const key = input.text();
  const hash = input.u32();
  const flags = input.u8();
  const version = input.version();
  const origin = input.u32();
  const expiresAt = flags & EXPIRES ? input.f64() : 0;
  const value = flags & HAS_VALUE ? input.blob() : undefined;
  const size = value === undefined ? input.u32() : value.length;
  const deleted = (flags & DELETED) !== 0;
  return { key, hash, version, origin, expiresAt, deleted, pinned: (flags & PINNED) !== 0, size, value };
}

function writeReadReply(out: Packer, reply: ReadReply): void {
  const { floor, clearedAt } = reply;
  const standing = flag(reply.held, HELD) | flag(reply.restorable, RESTORABLE);
  writeCopy(out, reply, standing | flag(floor !== 0, HAS_FLOOR) | flag(clearedAt !== 0, WAS_CLEARED));
  if (floor !== 0) out.f64(floor);
  if (clearedAt !== 0) out.f64(clearedAt);
}

function readReadReply(input: Unpacker): ReadReply {
  const flags = input.u8();
  const version = input.version();
  const origin = input.u32();
  const expiresAt = flags & EXPIRES ? input.f64() : 0;
  const value = flags & HAS_VALUE ? input.blob() : undefined;
  const size = value === undefined ? input.u32() : value.length;
  return {
    held: (flags & HELD) !== 0,
    restorable: (flags & RESTORABLE) !== 0,
    floor: flags & HAS_FLOOR ? input.version() : 0,
    clearedAt: flags & WAS_CLEARED ? input.version() : 0,
    version,
    origin,
    expiresAt,
    deleted: (flags & DELETED) !== 0,
    pinned: (flags & PINNED) !== 0,
    size,
    value,
  };
}

function writeWrite(out: Packer, { entry, mode, baseVersion, baseFloor, trace }: ReplicaWrite): void {
  const hasBase = baseVersion !== 0 || baseFloor !== 0;
  out.u8(WRITE_MODES.indexOf(mode));
  out.u8(flag(hasBase, HAS_BASE) | flag(trace !== "", TRACED));
  writeEntry(out, entry);
  if (hasBase) {
    out.f64(baseVersion);
    out.f64(baseFloor);
  }
  if (trace !== "") out.text(trace);
}

function readWrite(input: Unpacker): ReplicaWrite {
  const mode = input.choice(WRITE_MODES, "a mode of writing");
  const flags = input.u8();
  return {
    entry: readEntry(input),
    mode,
    baseVersion: flags & HAS_BASE ? input.version() : 0,
    baseFloor: flags & HAS_BASE ? input.version() : 0,
    trace: flags & TRACED ? input.text() : "",
  };
}

function writeRead(out: Packer, { key, hash, maxValueBytes, claim, trace }: ReplicaRead): void {
  out.u8(flag(claim !== undefined, HAS_CLAIM) | flag(trace !== "", TRACED));
  out.text(key);
  out.u32(hash);
  out.u32(maxValueBytes);
  if (claim !== undefined) {
    out.f64(claim.version);
    out.u32(claim.origin);
  }
  if (trace !== "") out.text(trace);
}

function readRead(input: Unpacker): ReplicaRead {
  const flags = input.u8();
  return {
    key: input.text(),
    hash: input.u32(),
    maxValueBytes: input.i32(),
    claim: flags & HAS_CLAIM ? { version: input.version(), origin: input.u32() } : undefined,
    trace: flags & TRACED ? input.text() : "",
  };
}

const writeU32 = (out: Packer, value: number): void => out.u32(value);
const readU32 = (input: Unpacker): number => input.u32();
const writeStatus = (out: Packer, status: WriteStatus): void => out.u8(WRITE_STATUSES.indexOf(status));
const readStatus = (input: Unpacker): WriteStatus => input.choice(WRITE_STATUSES, "the status of a write");

export const REPLICATE_REQUEST: Packing<ReplicateRequest> = {
  write(out, { writes, reads, touches }) {
    out.list(writes, writeWrite);
    out.list(reads, writeRead);
    out.list(touches, writeU32);
  },
  read: (input) => ({
    writes: input.list(readWrite),
    reads: input.list(readRead),
    touches: input.list(readU32),
  }),
};

export const REPLICATE_REPLY: Packing<ReplicateReply> = {
  write(out, { writes, reads, wanted }) {
    out.list(writes, writeStatus);
    out.list(reads, writeReadReply);
    out.list(wanted, writeU32);
  },
  read: (input) => ({
    writes: input.list(readStatus),
    reads: input.list(readReadReply),
    wanted: input.list(readU32),
  }),
};

export const HINT_REPLAY_REQUEST: Packing<HintReplayRequest> = {
  write: (out, { entries }) => out.list(entries, writeEntry),
  read: (input) => ({ entries: input.list(readEntry) }),
};

export const LIST_REPLY: Packing<ListReply> = {
  write(out, { endLeaf, unheld, floors, entries }) {
    out.u32(endLeaf);
    out.list(unheld, writeU32);
    out.list(floors, (_, { partition, versions }) => {
      out.u32(partition);
      out.list(versions, (_, version) => out.f64(version));
    });
    out.list(entries, writeEntry);
  },
  read: (input) => ({
    endLeaf: input.u32(),
    unheld: input.list(readU32),
    floors: input.list(() => ({ partition: input.u32(), versions: input.list(() => input.version()) })),
    entries: input.list(readEntry),
  }),
};
