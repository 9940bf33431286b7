import { expect, test } from '@playwright/test';
import { checkState } from './state-check.js';

const EVENTS = [
  { kind: 'updates', tab: 'a', count: 2 },
  { kind: 'payments', tab: 'a', count: 1 },
  { kind: 'fenced', tab: 'a', term: 1 },
  { kind: 'refused' },
];
const TERMS = [
  [1, 'a'],
  [2, 'b'],
];
const mirror = (shared, ledger = { 'a/1': 1 }) => ({
  shared: { updates: { a: 2 }, payments: { a: 1 }, terms: TERMS, ...shared },
  ledger,
});

test('a sound run has no problem', () => expect(checkState(EVENTS, [mirror(), mirror()])).toEqual([]));

for (const [text, mirrors] of [
  ['mirrors differ', [mirror(), mirror({ updates: { a: 3 } })]],
  ['2 updates, and 1', [mirror({ updates: { a: 1 } })]],
  ['2 updates, and 4', [mirror({ updates: { a: 4 } })]],
  ['counted 2 times', [mirror({}, { 'a/1': 2 })]],
  ['counted 0 times', [mirror({}, {})]],
  ['a/2 was counted 1 times', [mirror({}, { 'a/1': 1, 'a/2': 1 })]],
  ['term 1 was stored after', [mirror({ terms: [...TERMS, [1, 'a']] })]],
  [
    'are missing',
    [
      mirror({
        terms: [
          [0, 'b'],
          [2, 'b'],
        ],
      }),
    ],
  ],
]) {
  test(`finds "${text}"`, () => expect(checkState(EVENTS, mirrors)).toEqual([expect.stringContaining(text)]));
}
