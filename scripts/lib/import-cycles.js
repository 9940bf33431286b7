// An ESLint rule. The plugins for this pass over `import type`, though a circle of types tangles files just as much.
import { readFileSync, statSync } from 'node:fs';
import { join, normalize, relative } from 'node:path';
import ts from 'typescript';
import { ROOT } from '../build/entries.js';

const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), ts.sys.readFile);
const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, ROOT);
const RESOLVE_OPTIONS = { ...options, allowJs: true, pathsBasePath: ROOT };

/** An editor keeps ESLint running, so what a file imports is read again once it has changed. */
const importsByFile = new Map();

function findSpecifiers(node, found = []) {
  const isImportCall = ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword;
  const specifier = isImportCall
    ? node.arguments[0]
    : ts.isImportTypeNode(node)
      ? node.argument.literal
      : node.moduleSpecifier;
  if (specifier && ts.isStringLiteralLike(specifier)) found.push(specifier);
  node.forEachChild((child) => void findSpecifiers(child, found));
  return found;
}

/** The project's own files that `text` imports, in any way, each with the place of its specifier. */
function findImports(file, text) {
  return findSpecifiers(ts.createSourceFile(file, text, ts.ScriptTarget.Latest)).flatMap(({ text: specifier, pos }) => {
    const target = ts.resolveModuleName(specifier, file, RESOLVE_OPTIONS, ts.sys).resolvedModule?.resolvedFileName;
    return target && !target.includes('/node_modules/') ? [{ target: normalize(target), pos }] : [];
  });
}

function readImports(file) {
  const { mtimeMs } = statSync(file, { throwIfNoEntry: false }) ?? {};
  if (mtimeMs === undefined) return [];
  if (importsByFile.get(file)?.mtimeMs !== mtimeMs) {
    importsByFile.set(file, { mtimeMs, imports: findImports(file, readFileSync(file, 'utf8')) });
  }
  return importsByFile.get(file).imports;
}

/** The shortest chain of imports from one file to another, both included. */
function findChain(from, to) {
  const chains = new Map([[from, [from]]]);
  for (const [file, chain] of chains) {
    if (file === to) return chain;
    for (const { target } of readImports(file)) if (!chains.has(target)) chains.set(target, [...chain, target]);
  }
  return undefined;
}

export const importCycles = {
  meta: { type: 'problem', schema: [] },
  create: (context) => ({
    Program() {
      const { filename, sourceCode, cwd } = context;
      for (const { target, pos } of findImports(filename, sourceCode.text)) {
        const names = findChain(target, filename)?.map((file) => relative(cwd, file));
        if (!names) continue;
        context.report({ loc: sourceCode.getLocFromIndex(pos), message: `Import cycle: ${names.join(' -> ')}.` });
      }
    },
  }),
};
