import fc from 'fast-check';
import { expect, it } from 'vitest';
import { createClone } from './clone.ts';

const clone = createClone(undefined);

it("copies any data as Node's structuredClone does", () => {
  const kinds = ['BigInt', 'BoxedValues', 'Date', 'Map', 'NullPrototype', 'Set', 'SparseArray', 'TypedArray'];
  const anything = fc.anything(Object.fromEntries(kinds.map((kind) => [`with${kind}`, true])));
  fc.assert(
    fc.property(anything, (value) => void expect(clone(value)).toStrictEqual(structuredClone(value))),
    { seed: 1, numRuns: 300 },
  );
});

it.each([
  ['a RegExp', /a/giu],
  ['an error with a cause', new RangeError('outer', { cause: { code: 1 } })],
  ['an error of its own class', new (class extends Error {})('own')],
  ['a DataView of part of a buffer', new DataView(Uint8Array.of(1, 2, 3).buffer, 1, 1)],
  ['a field named __proto__', JSON.parse('{ "__proto__": { "a": 1 } }')],
  [
    'an instance',
    new (class Order {
      id = 1;
    })(),
  ],
])('copies %s', (_, value) => {
  expect(clone(value)).not.toBe(value);
  expect(clone(value)).toStrictEqual(structuredClone(value));
});

it('keeps cycles and shared buffers, and shares nothing with the original', () => {
  const bytes = Uint8Array.of(1, 2);
  const value = { bytes, tail: bytes.subarray(1), map: new Map() };
  value.map.set('self', value);
  const copy = clone(value);
  bytes.fill(0);
  expect(copy.map.get('self')).toBe(copy);
  expect(copy.tail.buffer).toBe(copy.bytes.buffer);
  expect([...copy.bytes]).toEqual([1, 2]);
});

it.each([() => {}, Symbol(), Promise.resolve(), new WeakMap(), new URL('a:b'), new EventTarget()])(
  'refuses %s, as a browser does',
  (value) => expect(() => clone({ value })).toThrow(expect.objectContaining({ name: 'DataCloneError' })),
);

it('leaves a transfer to the native one', () => {
  const buffer = new ArrayBuffer(4);
  expect(createClone(structuredClone)(buffer, { transfer: [buffer] }).byteLength).toBe(4);
  expect(buffer.byteLength).toBe(0);
});
