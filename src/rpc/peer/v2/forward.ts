/** The bodies of Forward. */
import * as wire from "../../../../gen/hypercache/peer/v2/tables.js";
import type { CacheError } from "../../../model/errors.js";
import {
  type Consistency,
  type Item,
  newOperation,
  newResult,
  NO_BYTES,
  type OperationKind,
} from "../../../model/operation.js";
import type { ForwardReply, ForwardRequest } from "../../../replication/messages.js";
import { errorOf, finite, Numbering, version } from "../fields.js";
import type { Mapping } from "../protocol.js";
import { checkColumns, countOf, optional } from "./columns.js";

const KINDS = new Numbering<OperationKind>("a kind of operation", {
  get: wire.OperationKind.OPERATION_KIND_GET,
  set: wire.OperationKind.OPERATION_KIND_SET,
  delete: wire.OperationKind.OPERATION_KIND_DELETE,
  getOrSet: wire.OperationKind.OPERATION_KIND_GET_OR_SET,
  increment: wire.OperationKind.OPERATION_KIND_INCREMENT,
  touch: wire.OperationKind.OPERATION_KIND_TOUCH,
});
const LEVELS = new Numbering<Consistency>("a consistency", {
  one: wire.Consistency.CONSISTENCY_ONE,
  quorum: wire.Consistency.CONSISTENCY_QUORUM,
  all: wire.Consistency.CONSISTENCY_ALL,
});

export const OPERATIONS: Mapping<ForwardRequest, wire.Operations> = {
  shape: {},
  toWire: ({ hops, operations: ops }) => ({
    hops,
    ids: ops.map((op) => op.id),
    kinds: ops.map((op) => KINDS.numberOf(op.kind)),
    keys: ops.map((op) => op.key),
    deadlinesMs: ops.map((op) => op.deadlineMs),
    values: ops.some((op) => op.value.length > 0) ? ops.map((op) => op.value) : [],
    ttlsMs: optional(ops.map((op) => op.ttlMs)),
    consistencies: optional(ops.map((op) => (op.consistency ? LEVELS.numberOf(op.consistency) : 0))),
    metadataOnly: optional(ops.map((op) => op.metadataOnly)),
    pinned: optional(ops.map((op) => op.pinned)),
    ifAbsent: optional(ops.map((op) => op.ifAbsent)),
    ifVersions: optional(ops.map((op) => op.ifVersion)),
    leaseDurationsMs: optional(ops.map((op) => op.leaseMs)),
    leases: optional(ops.map((op) => op.lease)),
    deltas: optional(ops.map((op) => op.delta)),
    notBeforeMs: optional(ops.map((op) => op.notBeforeMs)),
    traceparents: optional(ops.map((op) => op.trace)),
  }),
  fromWire({ hops, ids, kinds, keys, deadlinesMs, ...optionals }) {
    checkColumns(ids.length, [kinds, keys, deadlinesMs], Object.values(optionals));
    const operations = ids.map((id, row) => {
      const op = newOperation(KINDS.nameOf(kinds[row]), keys[row]);
      const level = optionals.consistencies[row];
      op.id = finite(id);
      op.deadlineMs = finite(deadlinesMs[row]);
      op.value = optionals.values[row] ?? NO_BYTES;
      op.ttlMs = finite(optionals.ttlsMs[row] ?? 0);
      op.consistency = level ? LEVELS.nameOf(level) : undefined;
      op.metadataOnly = optionals.metadataOnly[row] ?? false;
      op.pinned = optionals.pinned[row] ?? false;
      op.ifAbsent = optionals.ifAbsent[row] ?? false;
      op.ifVersion = finite(optionals.ifVersions[row] ?? 0);
      op.leaseMs = finite(optionals.leaseDurationsMs[row] ?? 0);
      op.lease = finite(optionals.leases[row] ?? 0);
      op.delta = finite(optionals.deltas[row] ?? 0);
      op.notBeforeMs = finite(optionals.notBeforeMs[row] ?? 0);
      op.trace = optionals.traceparents[row] ?? "";
      return op;
    });
    return { hops, operations };
  },
};

export const RESULTS: Mapping<ForwardReply, wire.Results> = {
  shape: { 8: {}, 10: {} },
  toWire({ ids, results }) {
    const items: Item[] = [];
    const errors: CacheError[] = [];
    for (const { item, error } of results) {
      if (item !== undefined) items.push(item);
      if (error !== undefined) errors.push(error);
    }
    return {
      ids,
      nodes: results.map((result) => result.node),
      applied: optional(results.map((result) => result.applied)),
      versions: optional(results.map((result) => result.version)),
      counters: optional(results.map((result) => result.counter)),
      leases: optional(results.map((result) => result.lease)),
      hasItem: optional(results.map((result) => result.item !== undefined)),
      items: items.length > 0 ? toItems(items) : undefined,
      failed: optional(results.map((result) => result.error !== undefined)),
      failures: errors.map(({ code, message, outcome }) => ({
        code,
        message,
        outcomeUnknown: outcome === "unknown",
      })),
    };
  },
  fromWire(table) {
    const { ids, nodes, applied, versions, counters, leases, hasItem, failed } = table;
    const items = table.items ? fromItems(table.items) : [];
    const errors = table.failures.map((each) => errorOf(each.code, each.message, each.outcomeUnknown));
    checkColumns(ids.length, [nodes], [applied, versions, counters, leases, hasItem, failed]);
    checkColumns(countOf(hasItem), [items]);
    checkColumns(countOf(failed), [errors]);
    ids.forEach(finite);
    let nextItem = 0;
    let nextError = 0;
    const results = nodes.map((node, row) => {
      const result = newResult(node);
      result.applied = applied[row] ?? false;
      result.version = version(versions[row] ?? 0);
      result.counter = finite(counters[row] ?? 0);
      result.lease = finite(leases[row] ?? 0);
      if (hasItem[row]) result.item = items[nextItem++];
      if (failed[row]) result.error = errors[nextError++];
      return result;
    });
    return { ids, results };
  },
};

function toItems(items: Item[]): wire.Items {
  return {
    keys: items.map((item) => item.key),
    values: items.map((item) => item.value),
    sizes: items.map((item) => item.size),
    versions: items.map((item) => item.version),
    origins: items.map((item) => item.origin),
    updatedAtMs: items.map((item) => item.updatedAtMs),
    ttlsMs: optional(items.map((item) => item.ttlMs)),
    expiresAtMs: optional(items.map((item) => item.expiresAtMs)),
    pinned: optional(items.map((item) => item.pinned)),
  };
}

function fromItems(table: wire.Items): Item[] {
  const { keys, values, sizes, versions, origins, updatedAtMs, ttlsMs, expiresAtMs, pinned } = table;
  checkColumns(keys.length, [values, sizes, versions, origins, updatedAtMs], [ttlsMs, expiresAtMs, pinned]);
  return keys.map((key, row) => ({
    key,
    // A copy, because whoever gets an item may keep it.
    value: Buffer.from(values[row]),
    size: sizes[row],
    version: version(versions[row]),
    origin: origins[row],
    ttlMs: finite(ttlsMs[row] ?? 0),
    expiresAtMs: finite(expiresAtMs[row] ?? 0),
    updatedAtMs: finite(updatedAtMs[row]),
    pinned: pinned[row] ?? false,
  }));
}
