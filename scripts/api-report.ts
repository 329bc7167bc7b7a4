import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import ts from "typescript";

export const API_REPORT = "api/typescript.txt";

const printer = ts.createPrinter({ removeComments: true });

/**
 * What each entry point exports, and the declaration of everything that users can reach from there,
 * read from the built type declarations. Comments, private members and file names are left out, so the
 * report changes only when the API does.
 */
export function apiReport(): string {
  const { exports } = JSON.parse(readFileSync("package.json", "utf8")) as {
    exports: Record<string, string | { default: string }>;
  };
  const entries = Object.entries(exports)
    .map(([name, target]) => [name, typeof target === "string" ? target : target.default])
    .filter(([, path]) => path.endsWith(".js"))
    .map(([name, path]) => ({ name: `hypercache${name.slice(1)}`, path: path.replace(/\.js$/, ".d.ts") }));
  const program = ts.createProgram(
    entries.map(({ path }) => path),
    { module: ts.ModuleKind.NodeNext, types: ["node"] },
  );
  const checker = program.getTypeChecker();
  const reached = new Map<ts.Node, string>();

  const reach = (symbol: ts.Symbol | undefined): void => {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target?.declarations ?? []) {
      const statement = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
      if (reached.has(statement) || !isOwnStatement(statement)) continue;
      reached.set(statement, target?.name ?? "");
      visit(statement);
    }
  };
  const visit = (node: ts.Node): void => {
    if (ts.isIdentifier(node)) reach(checker.getSymbolAtLocation(node));
    else if (!isHidden(node)) node.forEachChild(visit);
  };

  const lists = entries.map(({ name, path }) => {
    const source = program.getSourceFile(path);
    const module = source && checker.getSymbolAtLocation(source);
    if (module === undefined) throw new Error(`${path} is missing; build first`);
    const symbols = checker.getExportsOfModule(module);
    symbols.forEach(reach);
    return [`== ${name}`, ...symbols.map((symbol) => symbol.name).sort()].join("\n");
  });
  const declarations = [...reached]
    .sort(([, a], [, b]) => a.localeCompare(b, "en"))
    .map(([node]) => print(node));
  return `${[...lists, "== Declarations", ...declarations].join("\n\n")}\n`;
}

function isOwnStatement(node: ts.Node): boolean {
  const isTopLevel = node.parent !== undefined && ts.isSourceFile(node.parent);
  return isTopLevel && resolve(node.getSourceFile().fileName).startsWith(resolve("dist"));
}

function isHidden(node: ts.Node): boolean {
  if (!ts.isClassElement(node)) return false;
  const isPrivate = (ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private) !== 0;
  return isPrivate || (node.name !== undefined && ts.isPrivateIdentifier(node.name));
}

function print(node: ts.Node): string {
  const shown = ts.isClassDeclaration(node)
    ? ts.factory.updateClassDeclaration(
        node,
        node.modifiers,
        node.name,
        node.typeParameters,
        node.heritageClauses,
        node.members.filter((member) => !isHidden(member)),
      )
    : node;
  return (
    printer
      .printNode(ts.EmitHint.Unspecified, shown, node.getSourceFile())
      .replace(/^(export )?(declare )?/, "")
      .replace(/import\("\.[^"]*"\)\./g, "")
      // The order of an inferred union depends on what the compiler happened to see first.
      .replace(/"[^"]*"( \| "[^"]*")+/g, (union) => union.split(" | ").sort().join(" | "))
  );
}
