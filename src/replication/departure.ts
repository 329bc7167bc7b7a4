import { isVoter, leaseMajority, nextRing, seatOf } from "../membership/layout.js";
import { CacheError } from "../model/errors.js";
import { stoppedError } from "./availability.js";
import type { Engine } from "./engine.js";
import type { Peer } from "./peer.js";

/** Each step of a drain has its share of the time, so that the whole stays under 25 s. */
const HANDOVER_MS = 15_000;
const IN_FLIGHT_MS = 4_000;
const HINTS_MS = 3_000;
/** Time for clients and peers to hear that this node is draining, and to go elsewhere. */
const NOTICE_MS = 300;
/** A leave is called off after this long with nobody to take the partitions, or no majority to agree. */
const HEIRLESS_MS = 5_000;

/** Gives up this node's place in the ring, once others have copied its partitions. */
export async function leave(engine: Engine, isDraining: () => boolean): Promise<void> {
  const { env, lease } = engine.context;
  if (!hasHeirs(engine)) throw new CacheError("BAD_REQUEST", "no other member is up to take the partitions");
  if (!isDraining()) engine.intend("leaving");
  let heirSeenAt = env.now();
  const isStranded = (): boolean => {
    if (lease.isHeld() && (hasHeirs(engine) || isHandingOver(engine))) heirSeenAt = env.now();
    return env.now() - heirSeenAt >= HEIRLESS_MS;
  };
  await env.until(() => hasLeft(engine) || isStranded(), Infinity);
  if (env.closed) throw stoppedError();
  if (hasLeft(engine)) return;
  if (!isDraining()) engine.intend(undefined);
  throw new CacheError("UNAVAILABLE", "too few members stayed up to take the partitions, so this node stays");
}

/**
 * Stops serving without costing a client an error. The place in the ring is kept for a restart, unless the
 * others could not do without this node. Then its partitions are handed over first.
 */
export async function drain(engine: Engine): Promise<void> {
  const { view, env, ownership, hints, log } = engine.context;
  const handOverBy = env.now() + HANDOVER_MS;
  const mustHandOver = (): boolean => env.now() < handOverBy && isNeeded(engine) && canHandOver(engine);
  // Another member may begin to drain at the same moment, which this one hears of during the notice.
  do {
    if (mustHandOver()) {
      log.info({}, "handing the partitions over first, since the other members would have no quorum");
      engine.intend("leaving");
      await env.until(() => hasLeft(engine) || !canHandOver(engine), handOverBy - env.now());
    }
    engine.intend("draining");
    if (view.roster.living().length > 0) await env.sleep(NOTICE_MS);
  } while (!env.closed && mustHandOver());
  const quiet = (): boolean => engine.coordinator.idle && engine.router.outstanding === 0;
  await env.until(() => quiet() && [...ownership.peers.values()].every((peer) => peer.idle), IN_FLIGHT_MS);
  await env.until(() => {
    hints.replay();
    return !hints.deliverable;
  }, HINTS_MS);
  if (view.layout !== undefined) await engine.membership.sayGoodbye();
}

/** After a restart the place may still be an earlier life's, which has to be given up all the same. */
function hasLeft({ context: { view } }: Engine): boolean {
  return seatOf(view.layout!, view.options.nodeId) === undefined;
}

/** Whether some key, or the cluster itself, would be left without a quorum of members that serve. */
function isNeeded({ context: { view, ownership } }: Engine): boolean {
  if (view.seat === undefined || !isVoter(view.seat)) return false;
  const serves = (peer: Peer | undefined): boolean => peer !== undefined && peer.usable && peer.serving;
  const voters = view.layout!.seats.filter((seat) => isVoter(seat) && serves(ownership.peers.get(seat.id)));
  return (
    voters.length < leaseMajority(view.layout!) ||
    ownership.groups.some((owners) => owners.self >= 0 && !owners.isMajority(owners.where(serves)))
  );
}

/** Whether there is an heir, and enough voters to decide on the move. One that said goodbye stands in nobody's way. */
function canHandOver(engine: Engine): boolean {
  const { layout, roster } = engine.context.view;
  const voters = layout!.seats.filter(isVoter);
  const dead = voters.filter(({ id }) => roster.records.get(id)?.state === "dead");
  return 2 * dead.length < voters.length && (hasHeirs(engine) || isHandingOver(engine));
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
