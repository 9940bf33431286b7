import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../scripts/build/entries.js';

const FENCED_BLOCK = /^```(\w+)\n([^]*?)^```$/gm;
const FILE_COMMENT = /^(?:\/\/|<!--) ([\w./-]+\.\w+)(, continued)?(?: -->)?\n/;

/**
 * A page's code blocks in order, each as `{ commands }` or `{ path, text }`. A file's block opens with a comment that
 * names it. After `<path>, continued`, `text` is the whole file so far.
 */
export function readGuide(path) {
  const files = {};
  return [...readFileSync(join(ROOT, path), 'utf8').matchAll(FENCED_BLOCK)].map(([, language, code]) => {
    if (language === 'sh') return { commands: code.trim().split('\n') };
    const [, name, isContinued] = FILE_COMMENT.exec(code) ?? [];
    if (!name) throw new Error(`A block in ${path} does not name its file:\n${code}`);
    return { path: name, text: (files[name] = (isContinued ? files[name] : '') + code) };
  });
}
