import { nextRing, seatOf } from "../membership/layout.js";
import { CacheError } from "../model/errors.js";
import { stoppedError } from "./availability.js";
import type { Engine } from "./engine.js";

/** Each step of a drain has its share of the time, so that the whole stays under 25 s. */
const HANDOVER_MS = 15_000;
const IN_FLIGHT_MS = 4_000;
const HINTS_MS = 3_000;
/** Time for clients and peers to hear that this node is draining, and to go elsewhere. */
const NOTICE_MS = 300;
/** A leave is called off after this long with nobody to take the partitions. */
const HEIRLESS_MS = 5_000;

/** Gives up this node's place in the ring, once others have copied its partitions. */
export async function leave(engine: Engine, timeoutMs = Infinity): Promise<void> {
  const { view, env } = engine.context;
  if (!hasHeirs(engine)) throw new CacheError("BAD_REQUEST", "no other member is up to take the partitions");
  engine.intend("leaving");
  // After a restart the place may still be an earlier life's, which has to be given up all the same.
  const hasLeft = (): boolean => seatOf(view.layout!, view.options.nodeId) === undefined;
  let heirSeenAt = env.now();
  const isStranded = (): boolean => {
    if (hasHeirs(engine) || isHandingOver(engine)) heirSeenAt = env.now();
    return env.now() - heirSeenAt >= HEIRLESS_MS;
  };
  await env.until(() => hasLeft() || isStranded(), timeoutMs);
  if (env.closed) throw stoppedError();
  if (hasLeft()) return;
  engine.intend(undefined);
  throw new CacheError("UNAVAILABLE", "no other member stayed up to take the partitions, so this node stays");
}

/** Stops serving without costing a client an error. The place in the ring is kept for a restart. */
export async function drain(engine: Engine): Promise<void> {
  const { view, env, ownership, hints } = engine.context;
  // Partitions that have no other owner would be lost, so they are handed over first.
  if (ownership.groups.some((owners) => owners.alone) && hasHeirs(engine)) {
    await leave(engine, HANDOVER_MS).catch(() => undefined);
  }
  engine.intend("draining");
  if (view.roster.living().length > 0) await env.sleep(NOTICE_MS);
  const quiet = (): boolean => engine.coordinator.idle && engine.router.outstanding === 0;
  await env.until(() => quiet() && [...ownership.peers.values()].every((peer) => peer.idle), IN_FLIGHT_MS);
  await env.until(() => {
    hints.replay();
    return !hints.deliverable;
  }, HINTS_MS);
  if (view.layout !== undefined) await engine.membership.sayGoodbye();
}

/** When all want to leave, the layout makes one stay. It is an heir, whatever it says of itself. */
function isHandingOver(engine: Engine): boolean {
  const { roster, layout, seat } = engine.context.view;
  if (seat?.role !== "leaving") return false;
  const staying = new Set(nextRing(layout!.seats).map(({ id }) => id));
  return roster.living().some(({ id }) => staying.has(id));
}

function hasHeirs(engine: Engine): boolean {
  const { roster, layout } = engine.context.view;
  return roster
    .living()
    .some(({ id, phase }) => layout && seatOf(layout, id) && (phase === "ready" || phase === "joining"));
}
