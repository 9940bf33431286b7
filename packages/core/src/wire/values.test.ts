import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  Shapes,
  capture as captureWith,
  decode,
  decodeCopy,
  joinPacked,
  originOf,
  pack,
  unpack,
  utf8Length,
  withOrigin,
} from './index.ts';

const SEEDED = { seed: 20_240_229, numRuns: 400 };
const capture = (value, topicName) => captureWith(value, topicName, new Shapes());
const encode = (value) => capture(value, 'orders').encoded;
/** As a publisher does that has just sent the same value, or `earlier`. */
function captureAgain(value, earlier = value) {
  const shapes = new Shapes();
  captureWith(earlier, 'orders', shapes);
  return captureWith(value, 'orders', shapes);
}
/** As it would cross a port or go to disk. */
const carry = (encoded) => unpack(structuredClone(pack(encoded)));

/** Numbers each object where it is first met, so that two values agree only in key order, holes and sharing too. */
function shapeOf(value, seen = new Map()) {
  if (typeof value !== 'object' || value === null) return value;
  if (seen.has(value)) return { repeats: seen.get(value) };
  seen.set(value, seen.size);
  let contents = [Object.entries(value), value.length];
  if (value instanceof Date) contents = [[], value.getTime()];
  else if (value instanceof Map || value instanceof Set) contents = [[...value.entries()]];
  else if (ArrayBuffer.isView(value)) contents = [[['buffer', value.buffer]], value.byteOffset, value.byteLength];
  else if (value instanceof ArrayBuffer) contents = [[], new Uint8Array(value).join()];
  else if (value instanceof RegExp || value instanceof Error) contents = [[], String(value)];
  else if (value instanceof Number || value instanceof Boolean) contents = [[], value.valueOf()];
  const [entries, ...facts] = contents;
  return [Object.getPrototypeOf(value), facts, entries.map((entry) => entry.map((part) => shapeOf(part, seen)))];
}

function expectCloned(actual, original) {
  deepStrictEqual(shapeOf(actual), shapeOf(structuredClone(original)));
}

const key = fc.oneof(fc.constantFrom('$', '__proto__', 'toJSON', 'clone', '0', '', '#'), fc.string({ maxLength: 3 }));
const text = fc.oneof(
  fc.string({ unit: fc.constantFrom('\n', '\t', '#', '~', '@', '"', '\\', '\0', '\u2028', '\ud800', '\udc00') }),
  fc.string({ unit: 'binary' }),
);
const textLeaf = fc.oneof(
  fc
    .constantFrom(undefined, null, true, false, -0, NaN, -Infinity, ['undefined'], ['date', 0])
    .map((one) => structuredClone(one)),
  text,
  fc.double(),
  fc.bigInt(),
  fc.date({ noInvalidDate: true }),
  fc.uint8Array(),
);
const treeOf = (leaf) =>
  fc.letrec((tie) => ({
    node: fc.oneof(
      { maxDepth: 3 },
      leaf,
      fc.array(tie('node'), { maxLength: 4 }),
      fc.dictionary(key, tie('node'), { maxKeys: 4 }),
    ),
  })).node;
const richLeaf = fc.anything({
  maxDepth: 1,
  key,
  withBoxedValues: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withSparseArray: true,
  withTypedArray: true,
});
const shared = fc.tuple(treeOf(textLeaf), fc.boolean()).map(([part, isCyclic]) => {
  const root = { first: part, second: [part] };
  if (isCyclic) root.second.push(root);
  return root;
});
const anyValue = fc.oneof(treeOf(textLeaf), treeOf(fc.oneof(textLeaf, richLeaf)), shared);

describe('a value comes back as structured clone would return it', () => {
  it('for random values, by text and by clone', () => {
    const counts = { string: 0, object: 0 };
    const property = fc.property(anyValue, (value) => {
      const encoded = encode(value);
      counts[typeof encoded]++;
      expectCloned(decode(carry([encoded])[0]), value);
    });
    fc.assert(property, { ...SEEDED, numRuns: 2000 });
    expect(Math.min(counts.string, counts.object)).toBeGreaterThan(400);
  });

  it('for random objects whose field names repeat, at the same size', () => {
    let rowCount = 0;
    const property = fc.property(fc.dictionary(key, anyValue, { minKeys: 1, maxKeys: 3 }), (value) => {
      const [first, { encoded, bytes }] = [capture(value, 'orders'), captureAgain(value)];
      expectCloned(decode(carry([encoded])[0]), value);
      if (!encoded.fields || typeof first.encoded !== 'string') return;
      rowCount++;
      expect(bytes).toBe(first.bytes);
    });
    fc.assert(property, { ...SEEDED, numRuns: 1000 });
    expect(rowCount).toBeGreaterThan(100);
  });

  it('for random values beside a long string or many bytes, as they were at the call', () => {
    const bulk = fc.constantFrom(
      () => 'é'.repeat(20_000),
      () => new Uint8Array(3000).fill(7),
    );
    const property = fc.property(key, anyValue, bulk, (name, part, makeBulk) => {
      const value = { [name]: part, list: [makeBulk()] };
      const before = structuredClone(value);
      const captured = [capture(value, 'orders'), captureAgain(value)];
      value.list[0].fill?.(0);
      value.list.push(1);
      for (const { encoded } of captured) expectCloned(decode(carry([encoded])[0]), before);
    });
    fc.assert(property, SEEDED);
  });

  it('for an object that holds itself, or whose getter deletes a field, under names that repeat', () => {
    const cyclic = { a: 1, b: 2 };
    cyclic.b = cyclic;
    expectCloned(decode(captureAgain(cyclic, { a: 1, b: 2 }).encoded), cyclic);
    const shrinking = {
      get a() {
        return delete this.b;
      },
      b: 2,
      c: 3,
    };
    expect(decode(captureAgain(shrinking, { a: 1, b: 2, c: 3 }).encoded)).toStrictEqual({ a: true, c: 3 });
  });

  it('for random batches, each value with its origin', () => {
    const batches = fc.array(fc.tuple(anyValue, fc.option(text, { nil: undefined })), { minLength: 1, maxLength: 6 });
    const property = fc.property(batches, (batch) => {
      const carried = carry(
        batch.map(([value, origin], index) =>
          withOrigin(index % 3 ? captureAgain(value).encoded : encode(value), origin),
        ),
      );
      expect(carried.map(originOf)).toEqual(batch.map(([, origin]) => origin));
      batch.forEach(([value], index) => expectCloned(decode(carried[index]), value));
    });
    fc.assert(property, SEEDED);
  });

  class Money {
    amount = 5;
    toJSON() {
      return 'ignored';
    }
  }
  const bytes = new Uint8Array([1, 2, 3]);
  const date = new Date(0);

  it.each(
    Object.entries({
      'an instance, without its class or toJSON': new Money(),
      'a getter': Object.defineProperty({}, 'total', { enumerable: true, get: () => 7n }),
      'hidden and symbol keys': Object.defineProperty({ [Symbol('key')]: 1 }, 'hidden', { value: 1 }),
      'a look-alike of a tag': { $: ['date', 0] },
      'a look-alike of a tag beside a real one': [{ $: ['undefined'] }, undefined],
      'an own __proto__ that needs a tag': Object.fromEntries([['__proto__', date]]),
      'a hole balanced by a named property': Object.assign(new Array(2), { 1: 'item', name: 'extra' }),
      'a very sparse array': Object.assign([], { 4_000_000_000: 1 }),
      'one Date twice': [date, date],
      'an invalid Date': new Date(NaN),
      'two views of one buffer': [bytes, new Uint8Array(bytes.buffer)],
      'part of a buffer': bytes.subarray(1),
      'a subclass of Array': new (class extends Array {})(0),
      'a RegExp and an Error': [/a/gu, new RangeError('far')],
      'a huge BigInt': -(2n ** 5000n),
      'text on either side of the limit for a line': ['x'.repeat(16_384), 'x'.repeat(16_385)],
    }),
  )('for %s', (_, value) => expectCloned(decode(carry([encode(value)])[0]), value));
});

// Stored for good: a later release must still read each of these.
it.each([
  [{ id: 'a\n', items: [1.5, null, true] }, '{"id":"a\\n","items":[1.5,null,true]}'],
  [undefined, '~{"$":["undefined"]}'],
  [{ at: new Date(86_400_000) }, '~{"at":{"$":["date",86400000]}}'],
  [[-0, NaN, Infinity], '~[{"$":["number","-0"]},{"$":["number","NaN"]},{"$":["number","Infinity"]}]'],
  [-12n, '~{"$":["bigint","-12"]}'],
  [new Uint8Array([0, 255]), '~{"$":["bytes","AP8="]}'],
])('writes %o as the line %s', (value, line) => {
  expect(encode(value)).toBe(line);
  expect(decode(line)).toStrictEqual(value);
});

it('reads a long string once, and counts it as a clone', () => {
  let readCount = 0;
  const value = Object.defineProperty({}, 'text', { enumerable: true, get: () => (readCount++, 'é'.repeat(20_000)) });
  expect([capture(value, 'orders').bytes, readCount]).toEqual([8 + 'text'.length + 40_000, 1]);
});

it('joins packed values as if they had been packed together', () => {
  const rows = [{ id: 1 }, { id: 2 }, { total: 3 }].map((value) => captureAgain(value).encoded);
  const part = fc.array(fc.constantFrom(...rows, encode(4), encode(new Set([5]))), { minLength: 1, maxLength: 2 });
  const property = fc.property(fc.array(part, { minLength: 1, maxLength: 3 }), (parts) => {
    expect(joinPacked(parts.map(pack))).toEqual(pack(parts.flat()));
  });
  fc.assert(property, SEEDED);
});

it('packs lines as one text, with a marker for each clone', () => {
  const encoded = [encode(1), withOrigin(encode(new Set()), 'nats'), withOrigin(encode('#'), 'nats')];
  expect(pack(encoded)).toEqual({ text: '1\n@"nats"\t#\n@"nats"\t"#"', clones: [new Set()] });
});

it('packs rows with each list of field names once', () => {
  const rowOf = (value) => captureAgain(value).encoded;
  const rows = [rowOf({ id: 1, at: new Date(5) }), withOrigin(rowOf({ id: 2, at: '#' }), 'nats')];
  const text = '~[1,{"$":["date",5]}]\n@"nats"\t[2,"#"]';
  expect(pack(rows)).toEqual({ text, shapes: [['id', 'at']] });
  expect(pack([...rows, encode([3]), rowOf({ total: 4 })])).toEqual({
    text: `${text}\n[3]\n[4]`,
    shapes: [['id', 'at'], ['total']],
    shapeIndexes: [0, 0, -1, 1],
  });
});

it.each([[[]], [[['id']]]])('refuses to decode a row whose field names are damaged, as %j', (shapes) => {
  expect(() => decode(unpack({ text: '[1,2]', shapes })[0])).toThrow();
});

it('decodeCopy leaves the encoded value as it was', () => {
  const encoded = encode(new Set([1]));
  decodeCopy(encoded).clear();
  expect(decode(encoded)).toEqual(new Set([1]));
});

it('counts a line in UTF-8 bytes, and Blob contents apart', () => {
  const property = fc.property(fc.string({ unit: 'binary' }), (value) => {
    expect(utf8Length(value)).toBe(Buffer.byteLength(value));
    expect(capture(value, 'orders').bytes).toBe(Buffer.byteLength(JSON.stringify(value)));
  });
  fc.assert(property, SEEDED);
  const blob = new Blob(['x'.repeat(5000)]);
  const captured = capture([blob, blob], 'orders');
  expect(captured.blobBytes).toBe(5000);
  expect(captured.bytes).toBeLessThan(100);
});

describe('INVALID_VALUE', () => {
  const detached = new Uint8Array(4);
  structuredClone(detached.buffer, { transfer: [detached.buffer] });
  const throwing = Object.defineProperty({}, 'total', { enumerable: true, get: () => JSON.parse('') });

  it.each(
    Object.entries({
      'a function': () => {},
      'an own toJSON': { toJSON: () => 1 },
      'a symbol': Symbol('value'),
      'a Promise': Promise.resolve(),
      'a WeakMap': new WeakMap(),
      'a getter that throws': throwing,
      'a detached buffer': detached,
      'shared memory': new Uint8Array(new SharedArrayBuffer(4)),
      'a WebAssembly.Module': new WebAssembly.Module(new Uint8Array([0, 97, 115, 109, 1, 0, 0, 0])),
    }).map(([name, value]) => ({ name, value })),
  )('is thrown for $name, wherever it is', ({ value }) => {
    const refusal = expect.objectContaining({ code: 'INVALID_VALUE', cause: expect.any(Error) });
    for (const holder of [value, { list: [1, value] }, new Map([[1, value]])]) {
      expect(() => encode(holder)).toThrow(refusal);
    }
  });
});
