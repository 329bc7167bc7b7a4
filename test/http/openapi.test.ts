import { expect, test } from "vitest";
import { ERROR_CODES } from "../../src/model/errors.js";
import { expectDescribed, OPENAPI, ROUTES } from "./openapi.js";

/** The status page's own files and data, which are no interface. */
const PRIVATE = /^\/status\//;

test.each(["api", "management"] as const)(
  "the file lists exactly the %s routes, with their scopes",
  (port) => {
    const served = ROUTES[port]
      .filter(({ path }) => !PRIVATE.test(path))
      .map(({ method, path, rule }) => [
        `${method.toLowerCase()} ${path.replace(":key", "{key}")}`,
        rule === "open" ? [] : [{ bearer: [rule] }, { certificate: [rule] }],
      ]);
    const listed = Object.entries<Record<string, { security: unknown }>>(OPENAPI.paths).flatMap(
      ([path, { servers, ...operations }]) =>
        (servers ? "management" : "api") === port
          ? Object.entries(operations).map(([method, { security }]) => [`${method} ${path}`, security])
          : [],
    );
    expect(Object.fromEntries(listed)).toEqual(Object.fromEntries(served));
  },
);

test("the file lists every error code", () => {
  expect(OPENAPI.components.schemas.ErrorCode.enum).toEqual(ERROR_CODES);
});

test("a reply with a field too many, too few or of another type does not pass for described", () => {
  const check = (json: object) => () =>
    expectDescribed("GET /v1/owners/k", {
      status: 200,
      headers: { "content-type": "application/json" },
      bytes: Buffer.alloc(0),
      json,
    });
  expect(check({ key: "k", owners: [] })).not.toThrow();
  expect(check({ key: "k", owners: [], more: 1 })).toThrow();
  expect(check({ key: "k" })).toThrow();
  expect(check({ key: "k", owners: [1] })).toThrow();
});
