import { compareStamps, type Stamp } from "../store/entry.js";

/** Two tables of this size are kept. When the newer is full, the older is folded into one floor. */
const MAX_CLAIMS = 65_536;

/** The last of the versions that a conditional write has set aside, and what has happened to its key since. */
interface Claim extends Stamp {
  /** The highest version that another node has claimed. The claimant may write with an earlier one than its last. */
  rivalVersion: number;
  /** The key's mark when it was claimed or, if higher, the latest write that has reached this node since. */
  latestVersion: number;
  latestOrigin: number;
  /** The highest version of those, but for the latest. */
  priorVersion: number;
  /** The marks above count only while this is still `Claims.era`. */
  era: number;
}

/**
 * A conditional write gets its version before it reads, and claims the key with it from each owner
 * that it asks. They then refuse other nodes' earlier versions, as an acceptor does after a promise
 * in Paxos. So a conditional write that reached only some owners, and is found later, cannot
 * replace an acknowledged write that it never saw: that one was refused, or has the later version.
 *
 * A claim also follows the writes of its own key. A floor cannot tell them from the evictions of the
 * key's neighbours, and would fail a conditional write that has no rival.
 */
export class Claims {
  /** By signed hash, which V8 keeps unboxed. Keys that collide have one primary, which is never refused. */
  private newer = new Map<number, Claim>();
  private older = new Map<number, Claim>();
  private floor = 0;
  private era = 0;

  /** `mark` is the version of the key that this node holds or, if it holds none, its floor. */
  add(hash: number, { version, origin }: Stamp, mark: number): void {
    const known = this.find(hash);
    if (known !== undefined && (known.version - version || known.origin - origin) >= 0) {
      if (known.origin !== origin) known.rivalVersion = Math.max(known.rivalVersion, version);
      return;
    }
    const rivalVersion =
      known === undefined ? 0 : known.origin === origin ? known.rivalVersion : known.version;
    if (this.newer.size >= MAX_CLAIMS) {
      for (const claim of this.older.values()) this.floor = Math.max(this.floor, claim.version);
      this.older = this.newer;
      this.newer = new Map();
    }
    const { era } = this;
    this.newer.set(hash | 0, {
      version,
      origin,
      rivalVersion,
      latestVersion: mark,
      latestOrigin: 0,
      priorVersion: mark,
      era,
    });
  }

  /** `unknownUpTo` covers the claims that were made before this node held the key's partition. */
  forbid(hash: number, write: Stamp, unknownUpTo: number): boolean {
    if (write.version <= this.floor) return true;
    const claim = this.find(hash);
    if (claim === undefined) return write.version <= unknownUpTo;
    if (claim.origin === write.origin) return write.version <= claim.rivalVersion;
    return write.version <= unknownUpTo || compareStamps(write, claim) < 0;
  }

  /** This node's mark for the key has reached a write, whether or not it kept the copy. */
  onWrite(hash: number, { version, origin }: Stamp): void {
    const claim = this.find(hash);
    if (claim === undefined || (version === claim.latestVersion && origin === claim.latestOrigin)) return;
    claim.priorVersion = Math.max(claim.priorVersion, Math.min(version, claim.latestVersion));
    if (version < claim.latestVersion) return;
    claim.latestVersion = version;
    claim.latestOrigin = origin;
  }

  /** The mark that a claimed key would have without this write of the claimant's; Infinity if that is not known. */
  markBefore(hash: number, write: Stamp): number {
    const claim = this.find(hash);
    if (claim?.era !== this.era || claim.origin !== write.origin || claim.version < write.version)
      return Infinity;
    const isLatest = write.version === claim.latestVersion && write.origin === claim.latestOrigin;
    return isLatest ? claim.priorVersion : claim.latestVersion;
  }

  /** For when marks rise other than by a write or an eviction: a clear, or a transfer. */
  forgetMarks(): void {
    this.era++;
  }

  private find(hash: number): Claim | undefined {
    return this.newer.size === 0 ? undefined : (this.newer.get(hash | 0) ?? this.older.get(hash | 0));
  }
}
