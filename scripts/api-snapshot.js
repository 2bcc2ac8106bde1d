// The package's public API as text: what each entry point exports, and every type that it refers
// to. Run it to rewrite the checked-in snapshot.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const SNAPSHOT_FILE = `${ROOT}test/project/public-api.txt`;

const printer = ts.createPrinter({ removeComments: true });

function textOf(declaration) {
  return printer
    .printNode(ts.EmitHint.Unspecified, declaration, declaration.getSourceFile())
    .replace(/^(export )?(declare )?/, '')
    .replace(/^ *private .*\n/gm, '');
}

function describeEntry(program, name, file) {
  const checker = program.getTypeChecker();
  const targetOf = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const isOurs = (declaration) => {
    const source = declaration.getSourceFile();
    const outside =
      program.isSourceFileFromExternalLibrary(source) || program.isSourceFileDefaultLibrary(source);
    const statement = ts.isVariableDeclaration(declaration)
      ? declaration.parent.parent
      : declaration;
    return !outside && statement.parent === source;
  };
  const exports = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(file)),
  );
  const exportedAs = new Map(exports.map((symbol) => [targetOf(symbol), symbol.name]));
  // A set's loop also visits what is added during it.
  const reached = new Set(exportedAs.keys());
  const follow = (node) => {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol && targetOf(symbol).declarations?.some(isOurs)) reached.add(targetOf(symbol));
    ts.forEachChild(node, follow);
  };
  const blocks = [];
  for (const symbol of reached) {
    symbol.declarations.forEach(follow);
    const label = exportedAs.has(symbol)
      ? `export ${exportedAs.get(symbol)}`
      : `referenced ${symbol.name}`;
    blocks.push([`// ${label}`, ...symbol.declarations.map(textOf)].join('\n'));
  }
  return [`// ======== ${name} ========`, ...blocks.sort()].join('\n\n');
}

/** `entries` maps the name of each entry point to its declaration file. */
export function describeApi(entries) {
  const options = { module: ts.ModuleKind.NodeNext, lib: ['lib.es5.d.ts'], types: [] };
  const program = ts.createProgram(Object.values(entries), options);
  const parts = Object.entries(entries).map(([name, file]) => describeEntry(program, name, file));
  return `${parts.join('\n\n')}\n`;
}

/** Reads dist/, so build first. */
export function describePackage() {
  const { name, exports } = JSON.parse(readFileSync(`${ROOT}package.json`, 'utf8'));
  const entries = Object.entries(exports)
    .filter(([, { types }]) => types)
    .map(([path, { types }]) => [name + path.slice(1), ROOT + types.slice(2)]);
  return describeApi(Object.fromEntries(entries));
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  writeFileSync(SNAPSHOT_FILE, describePackage());
