import { gzipSync } from 'node:zlib';

/** The rest are used beside one of these. */
const WHOLE_ENTRIES = ['index.js', 'service-worker.js', 'testing.js', 'worker.js'];

/** The chunks that load with `fileName`: itself and all that it imports statically. */
export function staticGraph(chunks, fileName) {
  const names = new Set([fileName]);
  for (const name of names) {
    for (const imported of chunks.find((chunk) => chunk.fileName === name)?.imports ?? []) names.add(imported);
  }
  return chunks.filter((chunk) => names.has(chunk.fileName));
}

const gzippedBytes = (chunks) => chunks.reduce((sum, { code }) => sum + gzipSync(code, { level: 9 }).length, 0);

export const formatKilobytes = (bytes) => `${(bytes / 1000).toFixed(1)} KB`;

/** An entry's gzipped size with its static imports. For an extension, only what it adds to index.js. */
export function entryBytes(chunks, fileName) {
  const alreadyLoaded = WHOLE_ENTRIES.includes(fileName) ? [] : staticGraph(chunks, 'index.js');
  return gzippedBytes(staticGraph(chunks, fileName).filter((chunk) => !alreadyLoaded.includes(chunk)));
}

export function formatSizes(chunks) {
  const rows = chunks
    .filter(({ isEntry }) => isEntry)
    .map(({ fileName }) => {
      const size = (WHOLE_ENTRIES.includes(fileName) ? '' : '+') + formatKilobytes(entryBytes(chunks, fileName));
      return `  ${fileName.padEnd(20)}${size.padStart(8)}`;
    });
  return ['Gzipped, with static imports. A + is on top of index.js:', ...rows].join('\n');
}
