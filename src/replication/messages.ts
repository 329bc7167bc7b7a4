import type { Gossip } from "../membership/messages.js";
import type { Operation, Result } from "../model/operation.js";
import type { WatchEvent } from "../model/queries.js";
import type { Entry, Stamp } from "../store/entry.js";

/**
 * - `fresh`: a new write. It is refused if the replica holds, has dropped or has been told to expect anything newer.
 * - `conditional`: also refused if the replica has moved on from what the write was based on.
 * - `copy`: an existing write being spread. Afterwards the replica has it, or has moved past it.
 */
export type WriteMode = "fresh" | "conditional" | "copy";

export interface ReplicaWrite {
  /** With its value. */
  entry: Entry;
  mode: WriteMode;
  /** For `conditional`: the highest version that a replica may hold, and floor if it lacks the key. */
  baseVersion: number;
  baseFloor: number;
  trace: string;
}

/** `noted` is `accepted` by an owner that has not copied the partition yet. */
export type WriteStatus = "accepted" | "noted" | "refused" | "no-room";

export interface ReplicaRead {
  key: string;
  hash: number;
  /** A larger value is left out. A 32-bit integer; -1 asks for the version alone. */
  maxValueBytes: number;
  /** Set when a conditional write may follow: the last of the versions that it has set aside. */
  claim: Stamp | undefined;
  trace: string;
}

/** What one owner knows of a key. `version` is 0 when it has no copy, and only then is `floor` set. */
export interface ReadReply extends Stamp {
  /** Whether the owner has copied the partition, and so counts in a read. */
  held: boolean;
  /** It has just evicted the key, and would take that copy back. */
  restorable: boolean;
  floor: number;
  /** For a read with a claim that finds no value: the version of the last clear that covered the key. */
  clearedAt: number;
  expiresAt: number;
  deleted: boolean;
  pinned: boolean;
  size: number;
  /** Also left out when the reply has grown too large. */
  value: Uint8Array | undefined;
}

/** The hot path between owners. Writes are applied before reads. An empty one is a ping. */
export interface ReplicateRequest {
  writes: ReplicaWrite[];
  reads: ReplicaRead[];
  /** Hashes of keys that were read elsewhere. */
  touches: number[];
}

/** In the order of the request. */
export interface ReplicateReply {
  writes: WriteStatus[];
  reads: ReadReply[];
  /** The touched hashes whose keys the sender has just evicted, and would take back. */
  wanted: number[];
}

export interface ForwardRequest {
  /** How often these operations have now been forwarded. */
  hops: number;
  /** Their ids are safe integers. */
  operations: Operation[];
}

/** One request may get many replies, each with the results that are ready. */
export interface ForwardReply {
  ids: number[];
  results: Result[];
}

export interface HintReplayRequest {
  entries: Entry[];
}

export type Acknowledgement = Record<string, never>;

/** Digests are pairs of signed 32-bit integers. */
export interface MerkleRequest {
  /** With no partitions: the digest over all that the two nodes share. */
  root: number[];
  partitions: number[];
}

export interface MerkleReply {
  /** For a root: nothing if it matches, else each shared partition's digest. For partitions: their leaves'. */
  digests: number[];
}

/** Consecutive leaves of one partition. */
export interface Span {
  firstLeaf: number;
  leafCount: number;
}

/** Asks for the copies in some leaves. Scans, transfers and the last level of repair all use it. */
export interface ListRequest {
  /** In ascending order. */
  spans: Span[];
  prefix: string;
  match: string;
  /** As in ReplicaRead. */
  maxValueBytes: number;
  /** The reply ends at the first convenient leaf past this many entries. */
  maxEntries: number;
  /** For a clear, which deletes only what is listed: what has been evicted must then never be restored. */
  sealsFloors: boolean;
}

export interface ListReply {
  /** The reply is complete for the leaves below this one, and says nothing of the others. */
  endLeaf: number;
  /** Partitions that the sender has not copied yet. */
  unheld: number[];
  /** The 64 floors of each listed partition that has any, or one where all are equal. */
  floors: { partition: number; versions: number[] }[];
  entries: Entry[];
}

export interface ClearStep {
  /** Drop everything at or below this version, and raise every floor to it. 0 drops nothing. */
  upToVersion: number;
  floors: { leaf: number; version: number }[];
  /** When set, leases under `prefix` end and its watchers are reset. */
  announce: boolean;
  prefix: string;
}

export interface ClearReply {
  /** Whether the sender has copied every partition that it owns. */
  held: boolean;
}

/** A long poll for the changes that the receiver coordinates. */
export interface ChangesRequest {
  /** A safe integer that the sender chose. */
  subscription: number;
  /** 0 opens the subscription and is answered at once; each later poll counts up by one. */
  sequence: number;
  prefix: string;
  /** Origins that the sender cannot hear. The receiver reports their writes as it stores them. */
  unheard: number[];
}

export interface ChangesReply {
  /** The subscription has ended, and events were lost. */
  lost: boolean;
  events: WatchEvent[];
}

/** Every stream of the peer plane. */
export interface PeerProtocol {
  gossip: { request: Gossip; reply: Gossip };
  replicate: { request: ReplicateRequest; reply: ReplicateReply };
  forward: { request: ForwardRequest; reply: ForwardReply };
  hintReplay: { request: HintReplayRequest; reply: Acknowledgement };
  merkleFetch: { request: MerkleRequest; reply: MerkleReply };
  list: { request: ListRequest; reply: ListReply };
  clear: { request: ClearStep; reply: ClearReply };
  changes: { request: ChangesRequest; reply: ChangesReply };
}

export type Method = keyof PeerProtocol;
export type RequestOf<M extends Method> = PeerProtocol[M]["request"];
export type ReplyOf<M extends Method> = PeerProtocol[M]["reply"];
