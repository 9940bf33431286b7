// Checks that the current type declarations still satisfy a program that was written against a release's.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

/** A program makes these and hands them in, so they may come to accept more. It is handed all the others. */
const MADE_BY_PROGRAMS = /(Options|Config|Props|Codec|Handler|Filter|Extractor|Orderable)$/;
const OPTIONS = {
  strict: true,
  noEmit: true,
  target: ts.ScriptTarget.ESNext,
  module: ts.ModuleKind.Preserve,
  types: [],
};

/**
 * Resolves to what the compiler objects to. `entries` maps each specifier to its file's name in both folders.
 * Each public name is compared by itself, with the names that it mentions standing for the current ones, as they do in a
 * program that has upgraded.
 */
export function compareDeclarations(entries, releaseDist, currentDist, scratchDir) {
  const specifiers = listPublicNames(entries, releaseDist);
  const files = readdirSync(releaseDist).filter((name) => name.endsWith('.d.ts'));
  for (const name of files) {
    const source = ts.createSourceFile(name, readFileSync(join(releaseDist, name), 'utf8'), OPTIONS.target, true);
    writeFileSync(join(scratchDir, name), withChecks(source, specifiers));
  }
  const paths = Object.fromEntries(
    entries.map(([specifier, name]) => [specifier, [join(currentDist, `${name}.d.ts`)]]),
  );
  const roots = files.map((name) => join(scratchDir, name));
  const program = ts.createProgram(roots, { ...OPTIONS, paths });
  return roots
    .flatMap((path) => [
      ...program.getSyntacticDiagnostics(program.getSourceFile(path)),
      ...program.getSemanticDiagnostics(program.getSourceFile(path)),
    ])
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
}

/** By `<file>:<name>` of each exported declaration, the entries that export it. */
function listPublicNames(entries, distDir) {
  const pathOf = (name) => join(distDir, `${name}.d.ts`);
  const program = ts.createProgram(
    entries.map(([, name]) => pathOf(name)),
    OPTIONS,
  );
  const checker = program.getTypeChecker();
  const specifiers = new Map();
  for (const [specifier, name] of entries) {
    for (const symbol of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(pathOf(name))))) {
      const { fileName } = checker.getAliasedSymbol(symbol).declarations[0].getSourceFile();
      const key = `${fileName.split('/').at(-1)}:${symbol.name}`;
      specifiers.set(key, [...(specifiers.get(key) ?? []), specifier]);
    }
  }
  return specifiers;
}

/** Renames each public declaration to `Old_<name>`, imports the current one in its place, and compares the two. */
function withChecks(source, specifiers) {
  let text = source.text;
  const added = new Set(['type Fits<Given extends Needed, Needed> = Given;', 'type Sample = { sample: 1 };']);
  for (const statement of source.statements.toReversed()) {
    const node = statement.declarationList?.declarations[0] ?? statement;
    const name = node.name?.text;
    const [first, ...others] = specifiers.get(`${source.fileName}:${name}`) ?? [];
    if (!first) continue;
    text = `${text.slice(0, node.name.getStart())}Old_${text.slice(node.name.getStart())}`;
    added.add(`import { ${name} } from '${first}';`);
    others.forEach((specifier, index) => added.add(`import { ${name} as ${name}_${index} } from '${specifier}';`));
    added.add(`type Check_${name} = [${listDemands(node).map((pair) => `Fits<${pair}>`)}];`);
  }
  return [text, ...added].join('\n');
}

/** Pairs of types, of which the first must be assignable to the second. */
function listDemands(node) {
  const name = node.name.text;
  // A program can only pass such a value along.
  if (node.members?.some((member) => member.name?.getText() === '[opaque]')) return [];
  if (ts.isFunctionDeclaration(node) || ts.isVariableDeclaration(node))
    return [[`typeof ${name}`, `typeof Old_${name}`]];
  const now = node.typeParameters ? `${name}<${node.typeParameters.map(() => 'Sample')}>` : name;
  const old = `Old_${now}`;
  if (ts.isClassDeclaration(node)) {
    const parametersOf = (type) => `ConstructorParameters<typeof ${type}>`;
    return [
      [now, `Pick<${old}, keyof ${old}>`],
      [parametersOf(`Old_${name}`), parametersOf(name)],
    ];
  }
  const isChoice = node.type && ts.isUnionTypeNode(node.type) && node.type.types.every(ts.isLiteralTypeNode);
  return [isChoice || MADE_BY_PROGRAMS.test(name) ? [old, now] : [now, old], [`keyof ${old}`, `keyof ${now}`]];
}
