import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { findUndocumented } from './doc-comments.js';
import { withTempDir } from './temp-dir.js';

const check = (text) =>
  withTempDir('comments', (dir) => {
    writeFileSync(join(dir, 'index.d.ts'), `${text}\nexport {};`);
    return findUndocumented([join(dir, 'index.d.ts')]);
  });

it('finds exports, members, inline options and the members of types that are only mentioned', async () => {
  const text = `
    interface Base { inherited: 1 }
    interface Unreachable { member: 1 }
    // Not a doc comment.
    export interface Topic extends Base { name: string }
    /** Opens. */
    export declare function open(options: { timeoutMs: number }): void;
    /** Fails. */
    export declare class Failure { code: string }`;
  expect(await check(text)).toEqual(['Base.inherited', 'Failure.code', 'Topic', 'Topic.name', 'open.timeoutMs']);
});

it('passes inherited comments, overloads and private members', async () => {
  const text = `
    interface Base {
      /** Closes. */
      close(): void;
      close(force: boolean): void;
    }
    /** A topic. */
    export declare class Topic implements Base { #private; private hidden; close(): void }`;
  expect(await check(text)).toEqual([]);
});
