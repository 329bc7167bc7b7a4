/** Redis Cluster's placement: which slot a key has, and which master a slot. */
import type { Address } from "./options.js";

export const SLOT_COUNT = 16_384;

/** CRC-16/XMODEM. */
const CRC_TABLE = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
  return crc;
});

/** Only the text in the first pair of braces counts, if there is any. */
export function slotOf(redisKey: string): number {
  const open = redisKey.indexOf("{");
  const close = open < 0 ? -1 : redisKey.indexOf("}", open);
  let crc = 0;
  for (const byte of Buffer.from(close > open + 1 ? redisKey.slice(open + 1, close) : redisKey)) {
    crc = ((crc << 8) ^ CRC_TABLE[(crc >> 8) ^ byte]) & 0xffff;
  }
  return crc % SLOT_COUNT;
}

export interface Master {
  id: string;
  address: Address;
  /** It is the one that was asked. Only that one tells of its migrations. */
  isSelf: boolean;
  hasFailed: boolean;
  /** Of two claims to a slot, the one with the higher epoch wins. */
  epoch: number;
  ranges: [first: number, last: number][];
  /** By slot, the id of the master that is receiving it. */
  exporting: Map<number, string>;
  importing: Set<number>;
}

type SlotsNode = [endpoint: Buffer | null, port: number, id: Buffer, otherEndpoints?: { ip?: Buffer }];
/** The reply to CLUSTER SLOTS. */
export type SlotRanges = [first: number, last: number, master: SlotsNode][];

/** The values of Redis's `cluster-preferred-endpoint-type`. With the last, all nodes share the host that was asked. */
export type EndpointType = "ip" | "hostname" | "unknown-endpoint";

/** CLUSTER SLOTS names each node by the preferred endpoint, and lists its IP address apart unless that is it. */
export function preferredEndpointType(ranges: SlotRanges): EndpointType {
  const [endpoint, , , others] = ranges.at(0)?.[2] ?? [];
  if (endpoint === null) return "unknown-endpoint";
  return others?.ip === undefined ? "ip" : "hostname";
}

/** Reads the reply to CLUSTER NODES from the server at `asked`. */
export function parseMasters(text: string, asked: Address, preferred: EndpointType = "hostname"): Master[] {
  const masters: Master[] = [];
  for (const line of text.trim().split("\n")) {
    const [id, endpoint, flagList, , , , epoch, , ...slots] = line.trim().split(" ");
    const flags = flagList.split(",");
    if (!flags.includes("master") || flags.includes("handshake") || flags.includes("noaddr")) continue;
    const [, ip, port, hostname] = /^(.*):(\d+)@\d+(?:,([^,]*))?/.exec(endpoint)!;
    const host = { ip, hostname: hostname || ip, "unknown-endpoint": "" }[preferred];
    const master: Master = {
      id,
      // A node that has met no other does not know its own address.
      address: { host: host || asked.host, port: Number(port), announcedName: hostname || undefined },
      isSelf: flags.includes("myself"),
      hasFailed: flags.includes("fail"),
      epoch: Number(epoch),
      ranges: [],
      exporting: new Map(),
      importing: new Set(),
    };
    for (const slot of slots) addSlots(master, slot);
    if (master.ranges.length > 0 || !master.hasFailed) masters.push(master);
  }
  return masters;
}

function addSlots(master: Master, text: string): void {
  const migration = /^\[(\d+)-([<>])-(\w+)\]$/.exec(text);
  if (migration === null) {
    const [first, last = first] = text.split("-").map(Number);
    master.ranges.push([first, last]);
  } else if (migration[2] === ">") {
    master.exporting.set(Number(migration[1]), migration[3]);
  } else {
    master.importing.add(Number(migration[1]));
  }
}
