// ESLint rules for the imports between source files. Both count type imports, which the usual
// plugins leave out.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import typescript from 'typescript';

const importsByFile = new Map();

function sourceOf(specifier, importer) {
  if (!specifier.startsWith('.')) return undefined;
  const file = resolve(dirname(importer), specifier.replace(/\.js$/, '.ts'));
  return existsSync(file) ? file : undefined;
}

function importsOf(file) {
  if (!importsByFile.has(file)) {
    const { importedFiles } = typescript.preProcessFile(readFileSync(file, 'utf8'));
    const files = importedFiles.flatMap(({ fileName }) => sourceOf(fileName, file) ?? []);
    importsByFile.set(file, files);
  }
  return importsByFile.get(file);
}

/** The shortest chain of imports from `start` to `goal`, if there is one. */
function chainOf(start, goal) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === goal) return chain;
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

/** A rule that reports what `faultOf(importedFile, context)` returns for each import. */
function ruleOf(faultOf) {
  return {
    meta: { schema: false },
    create: (context) => ({
      'ImportDeclaration, ExportNamedDeclaration, ExportAllDeclaration, ImportExpression'(node) {
        const specifier = node.source?.value;
        const file = typeof specifier === 'string' && sourceOf(specifier, context.filename);
        const message = file && faultOf(file, context);
        if (message) context.report({ node, message });
      },
    }),
  };
}

const noCycle = ruleOf((imported, { filename, cwd }) => {
  const chain = chainOf(imported, filename)?.map((file) => relative(cwd, file));
  return chain && `This import makes a cycle: ${chain.join(' > ')}.`;
});

const layers = ruleOf((imported, { filename, cwd, options }) => {
  for (const [parent, order] of Object.entries(options[0])) {
    const folderOf = (file) => relative(resolve(cwd, parent), file).split(sep)[0];
    const [from, to] = [folderOf(filename), folderOf(imported)];
    if (order.includes(to) && order.indexOf(to) < order.indexOf(from)) {
      return `${from}/ may not import ${to}/: see docs/architecture.md.`;
    }
  }
  return undefined;
});

export default { rules: { 'no-cycle': noCycle, layers } };
