import { settleOperationShapes, settleShape } from "../model/shapes.js";
import type { ReadReply } from "../replication/messages.js";
import type { Entry } from "../store/entry.js";

/** The objects that a node makes for each operation. Keep their fields in this order wherever they are made. */
export function settleClusterShapes(): void {
  settleOperationShapes();
  settleShape<Entry>({
    key: "",
    hash: 0,
    version: 0,
    origin: 0,
    expiresAt: 0,
    deleted: false,
    pinned: false,
    size: 0,
    value: undefined,
  });
  settleShape<ReadReply>({
    held: false,
    floor: 0,
    version: 0,
    origin: 0,
    expiresAt: 0,
    deleted: false,
    pinned: false,
    size: 0,
    value: undefined,
  });
}
