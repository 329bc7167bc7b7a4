import { compareStamps, type Stamp } from "../store/entry.js";

/** Two tables of this size are kept. When the newer is full, the older is folded into one floor. */
const MAX_CLAIMS = 65_536;

/**
 * A conditional write gets its version before it reads, and claims the key with it from each owner
 * that it asks. They then refuse other nodes' earlier versions, as an acceptor does after a promise
 * in Paxos. So a conditional write that reached only some owners, and is found later, cannot
 * replace an acknowledged write that it never saw: that one was refused, or has the later version.
 */
export class Claims {
  /** By signed hash, which V8 keeps unboxed. Keys that collide have one primary, which is never refused. */
  private newer = new Map<number, Stamp>();
  private older = new Map<number, Stamp>();
  private floor = 0;

  add(hash: number, claim: Stamp): void {
    const known = this.find(hash);
    if (known !== undefined && compareStamps(known, claim) >= 0) return;
    if (this.newer.size >= MAX_CLAIMS) {
      for (const { version } of this.older.values()) this.floor = Math.max(this.floor, version);
      this.older = this.newer;
      this.newer = new Map();
    }
    this.newer.set(hash | 0, claim);
  }

  forbid(hash: number, write: Stamp): boolean {
    if (this.newer.size === 0) return false;
    const claim = this.find(hash);
    if (write.version <= this.floor) return true;
    return claim !== undefined && claim.origin !== write.origin && compareStamps(write, claim) < 0;
  }

  private find(hash: number): Stamp | undefined {
    return this.newer.get(hash | 0) ?? this.older.get(hash | 0);
  }
}
