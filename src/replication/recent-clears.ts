/** Past this many, the oldest counts as a clear of every key. */
const MAX_PREFIXES = 64;

/**
 * The clears that this node has been told of. A lease lives on a primary, which a clear may not have
 * reached; the read before its fill hears of the clear from another owner.
 */
export class RecentClears {
  /** Versions by prefix, the oldest first. */
  private readonly versions = new Map<string, number>();
  private floor = 0;

  add(prefix: string, version: number): void {
    this.versions.delete(prefix);
    this.versions.set(prefix, version);
    if (this.versions.size <= MAX_PREFIXES) return;
    const [[oldest, floor]] = this.versions;
    this.versions.delete(oldest);
    this.floor = floor;
  }

  /** The version of the last clear that may have covered a key, or 0. */
  lastOf(key: string): number {
    let last = this.floor;
    for (const [prefix, version] of this.versions) if (key.startsWith(prefix)) last = version;
    return last;
  }
}
