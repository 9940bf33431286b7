// Type-checks each ts and tsx block of README.md and docs/, or of the files named, as a module of its own,
// and follows the links between pages.
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import ts from 'typescript';
import { ROOT } from './build/entries.js';

const DOCS_DIR = join(ROOT, 'docs');
const AMBIENT_NAMES = join(DOCS_DIR, 'examples.d.ts');
const FENCED_BLOCK = /^[ \t]*(?<fence>`{3,})(?<language>\w*).*\n(?<code>[^]*?)^[ \t]*\k<fence>[ \t]*$/gm;
const EXTENSIONS = new Map([
  ['ts', 'ts'],
  ['typescript', 'ts'],
  ['tsx', 'tsx'],
]);

function listPages() {
  const names = readdirSync(DOCS_DIR, { recursive: true }).filter((name) => name.endsWith('.md'));
  return [join(ROOT, 'README.md'), ...names.map((name) => join(DOCS_DIR, name))];
}

/** Blank lines come before each block's code, so that an error's line number is the page's. */
function readExamples(page) {
  const text = readFileSync(page, 'utf8').replaceAll('\r\n', '\n');
  return [...text.matchAll(FENCED_BLOCK)]
    .filter(({ groups }) => EXTENSIONS.has(groups.language))
    .map(({ index, groups: { language, code } }) => ({
      page,
      extension: EXTENSIONS.get(language),
      code: '\n'.repeat(text.slice(0, index).split('\n').length) + code,
    }));
}

function createProgram(examples) {
  const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), ts.sys.readFile);
  const options = {
    ...ts.parseJsonConfigFileContent(config, ts.sys, ROOT).options,
    moduleDetection: ts.ModuleDetectionKind.Force,
    // Only the examples and their ambient names are asked for errors, so this costs nothing.
    skipLibCheck: false,
  };
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => examples.get(resolve(path))?.code ?? ts.sys.readFile(path);
  return ts.createProgram([AMBIENT_NAMES, ...examples.keys()], options, host);
}

function describe({ file, start, messageText }, page) {
  const { line, character } = file.getLineAndCharacterOfPosition(start);
  return `${relative('.', page)}:${line + 1}:${character + 1}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`;
}

function findBrokenLinks(page) {
  const toAnchor = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const hasAnchor = (path, anchor) =>
    [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)$/gm)].some(([, heading]) => toAnchor(heading) === anchor);
  return [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)/g)]
    .filter(([, file, anchor]) => {
      const path = file ? join(dirname(page), file) : page;
      return !existsSync(path) || (anchor && !hasAnchor(path, anchor));
    })
    .map(([link]) => `${relative('.', page)}: the link ${link.slice(1)} leads nowhere`);
}

const pages = process.argv.length > 2 ? process.argv.slice(2) : listPages();
// The files are never written. Their place in the repository decides how their imports resolve.
const examples = new Map(
  pages.flatMap(readExamples).map((example, index) => [join(DOCS_DIR, `${index}.${example.extension}`), example]),
);
const program = createProgram(examples);
const problems = program.getRootFileNames().flatMap((path) => {
  const file = program.getSourceFile(path);
  const diagnostics = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
  return diagnostics.map((diagnostic) => describe(diagnostic, examples.get(path)?.page ?? path));
});
problems.push(...pages.flatMap(findBrokenLinks));

for (const problem of problems) console.error(problem);
console.log(`Checked ${examples.size} examples in ${pages.length} pages: ${problems.length} errors.`);
process.exitCode = problems.length > 0 ? 1 : 0;
