import { LruPolicy } from "./lru.js";

/** First in, first out: LRU's list, in which nothing moves. */
export class FifoPolicy extends LruPolicy {
  override access(): void {}
  override update(): void {}
}
