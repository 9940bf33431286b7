// Checks the built package's size budgets, and what each entry may not contain.
import { buildPackage } from './build/package.js';
import { entryBytes, formatKilobytes, formatSizes, staticGraph } from './build/sizes.js';
import { WORKER_EXPRESSION } from './build/worker-expression.js';
import { withTempDir } from './lib/temp-dir.js';

// Gzipped. An extension's is for what it adds to index.js.
const BUDGET_BYTES = { 'index.js': 32_000, 'worker.js': 40_500, 'state.js': 6_000, 'leader.js': 2_000 };
const COMPILES_STRINGS = /(?<![\w$])(eval\b|Function\s*\(|new Function\b)/;
const MODULE_ONLY_SYNTAX = /\bimport\s*\(|\bimport\.meta\b/;
const ENGINE_SOURCE = /packages[\\/](worker[\\/]src|core[\\/]src(?![\\/]wire))[\\/]/;
const EXTENSION_SOURCE = /packages[\\/](state|leader|outbox|nats|react|zustand|inspector|testing)[\\/]src[\\/]/;

const chunks = await withTempDir('size', (dir) => buildPackage(dir, { types: false }));
const problems = [];

for (const [entry, budgetBytes] of Object.entries(BUDGET_BYTES)) {
  const bytes = entryBytes(chunks, entry);
  if (bytes > budgetBytes) problems.push(`${entry} is ${formatKilobytes(bytes)}, over ${formatKilobytes(budgetBytes)}`);
}
for (const { fileName, code } of chunks) {
  if (COMPILES_STRINGS.test(code)) problems.push(`${fileName} compiles strings to code, which a strict CSP forbids`);
}
for (const entry of ['service-worker.js', 'state.js', 'leader.js', 'outbox.js', 'worker.js']) {
  for (const { fileName, code } of staticGraph(chunks, entry)) {
    if (MODULE_ONLY_SYNTAX.test(code)) problems.push(`${entry} has a dynamic import or import.meta, in ${fileName}`);
  }
}
const tabChunks = staticGraph(chunks, 'index.js');
for (const id of tabChunks.flatMap(({ moduleIds }) => moduleIds)) {
  if (ENGINE_SOURCE.test(id)) problems.push(`index.js must load the engine lazily, but holds ${id}`);
  if (EXTENSION_SOURCE.test(id)) problems.push(`index.js must hold nothing of another entry, but holds ${id}`);
}
if (!tabChunks.some(({ code }) => code.includes(WORKER_EXPRESSION))) {
  problems.push('index.js has lost the expression by which bundlers find the worker');
}

console.log(formatSizes(chunks));
for (const problem of problems) console.error(`error: ${problem}`);
process.exitCode = problems.length > 0 ? 1 : 0;
