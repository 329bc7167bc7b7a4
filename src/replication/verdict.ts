/**
 * The read rule, which reads, scans, repair and transfers all go by.
 *
 * Call an owner's *mark* for a key the version that it holds or, if it holds none, its floor. Marks
 * never fall, and a write is acknowledged only once a majority's marks have reached it. So if a
 * majority's marks are all at or below some copy, no later write has been acknowledged, and that
 * copy may be returned.
 */
import { compareStamps, type Stamp } from "../store/entry.js";
import type { Mask } from "./owners.js";

/** What one owner said of one key. `version` is 0 when it has no copy. */
export interface Mark extends Stamp {
  floor: number;
}

/** By owner; `undefined` for one that has not answered. */
export type Marks = readonly (Mark | undefined)[];

/** The index of the owner with the latest copy, or -1 if none has any. */
export function newestOf(marks: Marks): number {
  let newest = -1;
  for (let i = 0; i < marks.length; i++) {
    const mark = marks[i];
    if (mark === undefined || mark.version === 0) continue;
    if (newest < 0 || compareStamps(mark, marks[newest]!) > 0) newest = i;
  }
  return newest;
}

/** An owner that lacks the key may have held, and dropped, anything up to its floor. */
export function abstainers(marks: Marks, copy: Stamp): Mask {
  let mask = 0;
  for (let i = 0; i < marks.length; i++) {
    const mark = marks[i];
    if (mark !== undefined && mark.version === 0 && mark.floor >= copy.version) mask |= 1 << i;
  }
  return mask;
}

/** The owners that hold this very copy. */
export function holdersOf(marks: Marks, copy: Stamp): Mask {
  let mask = 0;
  for (let i = 0; i < marks.length; i++) {
    const mark = marks[i];
    if (mark !== undefined && compareStamps(mark, copy) === 0) mask |= 1 << i;
  }
  return mask;
}

/** The owners that can say that they have seen nothing later than this copy. */
export function vouchersFor(marks: Marks, copy: Stamp): Mask {
  let mask = 0;
  for (let i = 0; i < marks.length; i++) {
    const mark = marks[i];
    if (mark === undefined) continue;
    if (mark.version === 0 ? mark.floor < copy.version : compareStamps(mark, copy) <= 0) mask |= 1 << i;
  }
  return mask;
}
