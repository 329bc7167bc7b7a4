import { recogniseCopies } from "../model/copies.js";
import { CacheError } from "../model/errors.js";
import { AdaptivePolicy } from "./adaptive.js";
import { ArcPolicy } from "./arc.js";
import { CawolfuPolicy } from "./cawolfu.js";
import { ClockPolicy } from "./clock.js";
import { FifoPolicy } from "./fifo.js";
import { LfuPolicy } from "./lfu.js";
import { LfudaPolicy } from "./lfuda.js";
import { LruPolicy } from "./lru.js";
import { NonePolicy } from "./none.js";
import type { PolicyFactory } from "./policy.js";
import { RandomPolicy } from "./random.js";
import { S3FifoPolicy } from "./s3fifo.js";
import { SievePolicy } from "./sieve.js";
import { SlruPolicy } from "./slru.js";
import { tieredPolicy } from "./tiered.js";
import { TinyLfuPolicy } from "./tinylfu.js";
import { TtlPolicy } from "./ttl.js";

const BUILT_IN = {
  none: () => new NonePolicy(),
  lru: () => new LruPolicy(),
  lfu: () => new LfuPolicy(),
  lfuda: () => new LfudaPolicy(),
  fifo: () => new FifoPolicy(),
  random: (context) => new RandomPolicy(context),
  clock: () => new ClockPolicy(),
  slru: (context) => new SlruPolicy(context),
  arc: (context) => new ArcPolicy(context),
  cawolfu: () => new CawolfuPolicy(),
  ttl: (context) => new TtlPolicy(context),
  tiered: tieredPolicy(),
  sieve: () => new SievePolicy(),
  s3fifo: (context) => new S3FifoPolicy(context),
  tinylfu: (context) => new TinyLfuPolicy(context),
  adaptive: (context) => new AdaptivePolicy(context),
} satisfies Record<string, PolicyFactory>;

export type PolicyName = keyof typeof BUILT_IN;

export const POLICY_NAMES = Object.freeze(Object.keys(BUILT_IN)) as readonly PolicyName[];

/** Chosen by measurement: see docs/eviction.md. */
export const DEFAULT_POLICY: PolicyName = "adaptive";

/** Policies by name, in any letter case. Each registry stands alone. */
export class PolicyRegistry {
  readonly #factories = new Map<string, PolicyFactory>();

  /** Adds a policy, or replaces the one of that name. */
  register(name: string, factory: PolicyFactory): this {
    if (typeof name !== "string" || name.trim() === "") {
      throw new CacheError("BAD_REQUEST", "a policy needs a name");
    }
    if (typeof factory !== "function") {
      throw new CacheError("BAD_REQUEST", `policy ${JSON.stringify(name)} needs a function that makes it`);
    }
    this.#factories.set(name.toLowerCase(), factory);
    return this;
  }

  has(name: string): boolean {
    return this.#factories.has(name.toLowerCase());
  }

  /** Throws, listing the known names, when there is no such policy. */
  get(name: string): PolicyFactory {
    const factory = typeof name === "string" ? this.#factories.get(name.toLowerCase()) : undefined;
    if (factory !== undefined) return factory;
    const advice =
      this.#factories.size === 0 ? "the registry is empty" : `use one of ${this.names().join(", ")}`;
    throw new CacheError("BAD_REQUEST", `${JSON.stringify(name)} is not an eviction policy; ${advice}`);
  }

  names(): string[] {
    return [...this.#factories.keys()];
  }
}
recogniseCopies(PolicyRegistry, "PolicyRegistry");

export function emptyPolicies(): PolicyRegistry {
  return new PolicyRegistry();
}

/** A new registry that holds the built-in policies. */
export function defaultPolicies(): PolicyRegistry {
  const registry = new PolicyRegistry();
  for (const name of POLICY_NAMES) registry.register(name, BUILT_IN[name]);
  return registry;
}
