import { settleOperationShapes, settleShape } from "../model/shapes.js";
import type { ReadReply, ReplicaRead, ReplicaWrite } from "../replication/messages.js";
import type { Reading } from "../replication/read-round.js";
import type { Entry } from "../store/entry.js";

/** The objects that a node makes for each operation. Keep their fields in this order wherever they are made. */
export function settleClusterShapes(): void {
  settleOperationShapes();
  const entry: Entry = {
    key: "",
    hash: 0,
    version: 0,
    origin: 0,
    expiresAt: 0,
    deleted: false,
    pinned: false,
    size: 0,
    value: undefined,
  };
  settleShape(entry);
  settleShape<ReplicaWrite>({ entry, mode: "fresh", baseVersion: 0, baseFloor: 0, trace: "" });
  settleShape<ReplicaRead>({ key: "", hash: 0, maxValueBytes: 0, claim: undefined, trace: "" });
  settleShape<Reading>({ live: undefined, baseVersion: 0, baseFloor: 0 });
  settleShape<ReadReply>({
    held: false,
    restorable: false,
    floor: 0,
    clearedAt: 0,
    version: 0,
    origin: 0,
    expiresAt: 0,
    deleted: false,
    pinned: false,
    size: 0,
    value: undefined,
  });
}
