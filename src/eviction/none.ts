import { NO_SLOT, type Policy, type Slot } from "./policy.js";

/** Never evicts, and so tracks nothing: a full cache refuses writes until entries expire or are deleted. */
export class NonePolicy implements Policy {
  readonly neverEvicts = true;

  insert(): void {}
  access(): void {}
  update(): void {}
  remove(): void {}

  evict(): Slot {
    return NO_SLOT;
  }
}
