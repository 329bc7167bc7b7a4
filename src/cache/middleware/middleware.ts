import type { Backend } from "../../backends/backend.js";
import { badRequest } from "../../model/errors.js";

/** Takes the backend beneath it and returns one to use in its place. It runs once, at opening. */
export type Middleware = (next: Backend) => Backend;

/** A backend that does what `overrides` says, and leaves everything else to `next`. */
export function wrapBackend(next: Backend, overrides: Partial<Backend>): Backend {
  return {
    execute: (op, done) => next.execute(op, done),
    scan: (request) => next.scan(request),
    clear: (request) => next.clear(request),
    watch: (...parameters) => next.watch(...parameters),
    now: () => next.now(),
    owners: (key) => next.owners(key),
    topology: () => next.topology(),
    isReady: () => next.isReady(),
    onChange: (listener) => next.onChange(listener),
    stats: () => next.stats(),
    close: () => next.close(),
    ...overrides,
  };
}

/** The first of the list is outermost: it sees a call first and its result last. */
export function applyMiddleware(backend: Backend, middleware: readonly Middleware[]): Backend {
  return middleware.reduceRight<Backend>((next, wrap, index) => {
    const wrapped = typeof wrap === "function" ? (wrap(next) as Partial<Backend> | undefined) : undefined;
    if (typeof wrapped?.execute !== "function") {
      throw badRequest(`middleware[${index}] must be a function that returns a backend`);
    }
    return wrapped as Backend;
  }, backend);
}
