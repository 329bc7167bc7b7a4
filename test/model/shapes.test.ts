/** A literal with its fields in another order gets a layout of its own, and nothing but the speed shows it. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";

/** Each object literal in these is settled. */
const EXAMPLE_FILES = ["src/model/operation.ts", "src/model/shapes.ts", "src/backends/cluster-shapes.ts"];

const SOURCES = ["src", "clients/typescript/src"].flatMap((folder) =>
  readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".ts"))
    .map((name) => join(folder, name))
    .map((path) => ({ path, text: readFileSync(path, "utf8") })),
);

function literalsIn(path: string) {
  const source = ts.createSourceFile(path, readFileSync(path, "utf8"), ts.ScriptTarget.Latest);
  const literals: { place: string; fields: string[] }[] = [];
  const visit = (node: ts.Node): void => {
    if (ts.isObjectLiteralExpression(node)) {
      const { line } = source.getLineAndCharacterOfPosition(node.getStart(source));
      const fields = node.properties.map(({ name }) => name?.getText(source) ?? "...");
      literals.push({ place: `${path}:${line + 1}`, fields });
    }
    node.forEachChild(visit);
  };
  visit(source);
  return literals;
}

/** Those with the same fields, in any order. Only files that could hold one are parsed. */
function literalsWith(fields: string[]) {
  return SOURCES.filter(({ text }) => fields.every((field) => text.includes(field)))
    .flatMap(({ path }) => literalsIn(path))
    .filter((literal) => literal.fields.toSorted().join() === fields.toSorted().join());
}

test.each(EXAMPLE_FILES)("objects like those of %s have their fields in the same order", (path) => {
  const examples = literalsIn(path);
  expect(examples).not.toEqual([]);
  for (const example of examples) {
    for (const { place, fields } of literalsWith(example.fields))
      expect(fields, place).toEqual(example.fields);
  }
});
