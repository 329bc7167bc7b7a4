/** A version is 42 bits of milliseconds and 11 of counter, so that it fits a JS number. */
const VERSIONS_PER_MS = 2048;

export function versionAt(timeMs: number): number {
  return Math.floor(timeMs) * VERSIONS_PER_MS;
}

export function timeOfVersion(version: number): number {
  return Math.floor(version / VERSIONS_PER_MS);
}
