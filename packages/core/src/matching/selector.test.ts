import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { TopicError } from '../wire/errors.ts';
import { SearchBudget } from './search-budget.ts';
import { compileSelection as compile, DROPPED, isSameSelectionPart, type Selection } from './selector.ts';

function compileSelection(selection: Selection) {
  const apply = compile(selection);
  const budget = new SearchBudget(() => 0);
  return apply && ((value: unknown) => budget.run(value, () => apply(value, budget)));
}

const select = (selection: Selection, value: unknown) => compileSelection(selection)?.(value);
const accepts = (filter: object, value: unknown) => select({ filter }, value) !== DROPPED;
const json = (text: string) => JSON.parse(text) as Record<string, string>;

function expectRefusal(selection: unknown, named: string): void {
  const compile = () => compileSelection(selection as Selection);
  expect(compile).toThrow(TopicError);
  expect(compile).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  expect(compile).toThrow(named);
}

describe('compileSelection', () => {
  it('returns nothing when there is nothing to do', () => {
    expect(compileSelection({})).toBeUndefined();
  });

  it.each([[{ a: 1 }], [null], [undefined]])('passes %o through a filter untouched', (value) => {
    expect(select({ filter: {} }, value)).toBe(value);
  });

  it('filters before it converts', () => {
    const selection = { filter: { paid: true }, convert: 'id' };
    expect(select(selection, { paid: true, id: 7 })).toBe(7);
    expect(select(selection, { paid: false, id: 7 })).toBe(DROPPED);
  });
});

const CONDITIONS: [condition: unknown, accepted: unknown[], refused: unknown[]][] = [
  [1, [1, 1n, [0, 1]], ['1', true, new Date(1), [[1]], null]],
  [NaN, [NaN], [0, null]],
  [null, [null, undefined, [null]], [0, '', []]],
  [new Date(5), [new Date(5)], [5, new Date(6)]],
  [
    [1, 2],
    [
      [1, 2],
      [[1, 2], 3],
    ],
    [[2, 1], [1, 2, 3], 1],
  ],
  [{ x: 1, y: 2 }, [{ y: 2, x: 1 }], [{ x: 1 }, { x: 1, y: 2, z: 3 }]],
  [{}, [{}], [new Map(), [], new Date(0)]],
  [/^a/g, ['ab', 'ab', ['x', 'a']], ['ba', 1]],
  [{ $eq: /a/ }, [/a/], ['a']],
  [{ $ne: 1 }, [2, null, [], [2]], [1, [2, 1]]],
  [{ $gt: 5 }, [6, 2n ** 70n, [1, 6]], [5, '6', NaN, null, new Date(6)]],
  [{ $gte: 2n ** 64n }, [2n ** 64n, Infinity], [2n ** 64n - 1n, NaN]],
  [{ $lt: new Date(5) }, [new Date(4)], [4, new Date(5), new Date(NaN)]],
  [{ $lte: 'b' }, ['a', 'b'], ['c', 0, null]],
  [{ $gt: 1, $lt: 3 }, [2, [0, 4]], [1, 3]],
  [{ $in: [1, /^x/, null] }, [1, 'xy', null, [5, 1]], [2, []]],
  [{ $nin: [1, 2] }, [3, [], null], [1, [3, 2]]],
  [{ $all: [1, 2] }, [[2, 3, 1]], [[1], 1]],
  [{ $all: [] }, [], [[], [1]]],
  [{ $all: [{ $elemMatch: { x: 1 } }, { $elemMatch: { x: 2 } }] }, [[{ x: 2 }, { x: 1 }]], [[{ x: 1 }]]],
  [{ $size: 2 }, [[1, 2], new Array(2)], [[1], 'ab', [[1, 2]]]],
  [{ $mod: [4, 1] }, [5, 5.5, 5n], [4, '5', Infinity, null]],
  [{ $type: ['date', 'string'] }, [new Date(0), ''], [0, null]],
  [{ $type: 'array' }, [[]], [{}]],
  [{ $regex: '^a', $options: 'i' }, ['Ab'], ['ba', null]],
  [{ $not: { $gt: 5 } }, [5, 'x', [1]], [6, [1, 6]]],
  [{ $not: /a/ }, ['b', 1], ['a']],
  [{ $elemMatch: { $gt: 1, $lt: 3 } }, [[0, 2]], [[0, 4], 2, []]],
  [{ $elemMatch: { x: 1, y: 2 } }, [[{ x: 1, y: 2 }]], [[{ x: 1 }, { y: 2 }], { x: 1, y: 2 }]],
  [{ $elemMatch: { x: null } }, [[{}]], [[1]]],
  [{ $elemMatch: { $elemMatch: { $eq: 1 } } }, [[[1]]], [[1]]],
  [{ $elemMatch: { $gt: 1 } }, [[2]], [[[2]]]],
  [{ $elemMatch: { $in: [1, /x/] } }, [[1], ['x']], [[[1]], [['x']]]],
  [{ $elemMatch: { $eq: [1] } }, [[[1]]], [[1], [[[1]]]]],
  [{ $elemMatch: { $ne: 1 } }, [[[1]], [1, 2]], [[1]]],
  [{ $elemMatch: { $not: { $gt: 1 } } }, [[[2]]], [[2]]],
  [{ $elemMatch: { $type: 'number' } }, [[1]], [[[1]]]],
  [{ $elemMatch: { $size: 1 } }, [[[1]]], [[1]]],
  [{ $elemMatch: { x: 1 } }, [[{ x: [1] }]], [[[{ x: 1 }]]]],
  [{ $elemMatch: { 0: 1 } }, [[[1]], [{ 0: 1 }]], [[1]]],
  [{ $elemMatch: { $or: [{ x: null }] } }, [[{}]], [[1], [new Date(0)]]],
  [{ $elemMatch: { $or: [{ $lt: 0 }, { $gt: 5 }] } }, [[6]], [[1], [[6]]]],
];

const FILTERS: [filter: object, accepted: unknown[], refused: unknown[]][] = [
  ...CONDITIONS.map(([a, accepted, refused]): [object, unknown[], unknown[]] => [
    { a },
    accepted.map((a) => ({ a })),
    refused.map((a) => ({ a })),
  ]),
  [{ a: 1, b: 2 }, [{ a: 1, b: 2 }], [{ a: 1 }, null, 1]],
  [{ 'a.b': 1 }, [{ a: { b: 1 } }, { a: [{ b: 0 }, { b: [1] }] }], [{ a: 1 }, { 'a.b': 1 }]],
  [{ 'a.b': null }, [{}, { a: 1 }, { a: [{ b: 1 }, {}] }], [{ a: [{ b: 1 }] }, { a: [] }]],
  [{ 'a.b': { $ne: 1 } }, [{}, { a: [] }], [{ a: [{ b: 2 }, { b: 1 }] }]],
  [{ 'a.1': 'y' }, [{ a: ['x', 'y'] }, { a: { 1: 'y' } }], [{ a: ['y'] }, { a: 'xy' }]],
  [{ 'a.2024': 5 }, [{ a: [{ 2024: 5 }] }, { a: { 2024: 5 } }], [{ a: [{ 2024: 6 }] }, { a: [5] }]],
  [{ 'a.0.b': 5 }, [{ a: [{ b: 5 }] }, { a: [1, { 0: { b: 5 } }] }], [{ a: [1, { b: 5 }] }]],
  [{ 'a.2024': { $ne: 5 } }, [{ a: [] }], [{ a: [{ 2024: 5 }] }]],
  [{ 'a.2024': { $exists: true } }, [{ a: [{}, { 2024: 5 }] }], [{ a: [{}] }]],
  [{ 'a.1': null }, [{ a: [1] }], [{ a: [{ 1: 5 }] }, { a: [{}, {}] }]],
  [{ 'a.length': 2 }, [{ a: [{ length: 2 }] }, { a: [1, 2] }], [{ a: [{ length: 5 }, { length: 7 }] }, { a: 'ab' }]],
  [{ a: { $exists: true } }, [{ a: null }, { a: [] }], [{}, null, new Map([['a', 1]])]],
  [{ 'a.b': { $exists: false } }, [{}, { a: [] }, { a: [{}] }], [{ a: [{}, { b: 1 }] }]],
  [{ $or: [{ a: 1 }, { b: 1 }], c: 1 }, [{ b: 1, c: 1 }], [{ a: 1 }, { c: 1 }]],
  [{ $and: [{ a: { $ne: 1 } }, { b: 1 }] }, [{ b: 1 }], [{ a: 1, b: 1 }]],
  [{ $nor: [{ a: 1 }, { b: 1 }] }, [{}], [{ b: 1 }]],
  [{ $nor: [{}] }, [], [{}]],
  [{ $gte: 5 }, [5], [4, {}]],
  [{ $regex: 'a', $options: 'i' }, ['A'], ['b']],
  [{ 'constructor.name': { $exists: true } }, [{ constructor: { name: 'x' } }], [{}, [], 'text', 1]],
  [{ constructor: null, toJSON: 1 }, [{ toJSON: 1 }], [{ constructor: 1, toJSON: 1 }]],
  [json('{"__proto__":{"$exists":true}}'), [json('{"__proto__":1}')], [{}]],
  [{ a: json('{"__proto__":{}}') }, [{ a: json('{"__proto__":{}}') }], [{ a: { b: 1 } }]],
];

describe('filter', () => {
  it.each(FILTERS)('%o', (filter, accepted, refused) => {
    const run = compileSelection({ filter });
    expect([...refused, ...accepted, ...refused].filter((value) => run?.(value) !== DROPPED)).toEqual(accepted);
  });

  it.each<[unknown, string]>([
    [null, 'filter'],
    [[], 'filter'],
    [{ $where: 'true' }, '$where'],
    [{ $or: [{ a: { $elemMatch: { b: { $not: { $near: 1 } } } } }] }, '$near'],
    [{ a: { b: { $gt: 1 } } }, 'dotted path'],
    [{ a: { $in: [{ $where: 'true' }] } }, '$where'],
    [{ a: { $gt: 1, b: 2 } }, "'b'"],
    [{ a: { $or: [{ $gt: 1 }] } }, '$or'],
    [{ 'a..b': 1 }, 'a..b'],
    [{ a: new Map() }, "'a'"],
    [{ $and: [] }, '$and'],
    [{ $nor: [1] }, '$nor'],
    ...Object.entries({
      $in: 1,
      $all: 'a',
      $gt: {},
      $lt: NaN,
      $mod: [0, 1],
      $size: -1,
      $type: 'constructor',
      $regex: '(',
      $options: 'i',
      $exists: 'yes',
      $not: 1,
      $elemMatch: [],
    }).map(([operator, operand]): [unknown, string] => [{ a: { [operator]: operand } }, operator]),
  ])('refuses %o', (filter, named) => expectRefusal({ filter }, named));

  it('refuses a filter that contains itself', () => {
    const filter: Record<string, unknown> = {};
    filter['$and'] = [filter];
    expectRefusal({ filter }, 'contains itself');
  });

  it('never throws, whatever the value', () => {
    const loop: unknown[] = [];
    loop.push(loop, loop, { a: loop, b: loop });
    const deep = Array.from({ length: 1000 }).reduce((inner) => [inner], 1);
    const sparse = Object.assign([], { 4_000_000_000: 1 });
    const shadowing = Object.assign([1], { hasOwnProperty: 1, map: 1, constructor: 1 });
    const awkward = [loop, deep, sparse, shadowing, { toString: 1, valueOf: 1 }, Object(1n), new Error('x')];
    const random = fc.sample(
      fc.anything({
        key: fc.constantFrom('a', 'b', 'x', '__proto__', 'constructor'),
        withBigInt: true,
        withDate: true,
        withMap: true,
        withSet: true,
        withTypedArray: true,
        withBoxedValues: true,
        withNullPrototype: true,
      }),
      { seed: 17, numRuns: 200 },
    );
    const values = [...awkward, ...random].flatMap((a: unknown) => [a, { a }]);

    for (const [filter] of FILTERS) {
      const run = compileSelection({ filter, convert: { b: 'a.b' } });
      expect(() => values.forEach((value) => run?.(value))).not.toThrow();
    }
  });

  it('visits a shared object once at each step of a path', () => {
    const a: unknown[] = [];
    a.push({ a }, { a });
    expect(accepts({ [`${'a.'.repeat(100)}b`]: 1 }, { a })).toBe(false);
  });
});

describe('extractor', () => {
  const order = { user: { name: 'Ada', plan: null }, items: [{ price: 0 }] };

  it('follows a path', () => {
    expect(select({ convert: 'user' }, order)).toBe(order.user);
    expect(select({ convert: 'items.0.price' }, order)).toBe(0);
  });

  it.each(['user.plan', 'user.age.years', 'user.name.length', 'constructor', '__proto__', 'items.map'])(
    'drops the value for %s',
    (convert) => expect(select({ convert }, order)).toBe(DROPPED),
  );

  it('builds an object without the missing fields', () => {
    const convert = { name: 'user.name', plan: 'user.plan', age: 'user.age' };
    expect(select({ convert }, order)).toStrictEqual({ name: 'Ada', plan: null });
  });

  it('treats __proto__ as an ordinary field', () => {
    const text = '{"__proto__":{"x":1}}';
    expect(JSON.stringify(select({ convert: json('{"__proto__":"__proto__"}') }, json(text)))).toBe(text);
  });

  it.each([[''], ['a.'], [1], [null], [['a']], [{}], [{ out: 1 }]])('refuses %o', (convert) => {
    expectRefusal({ convert }, 'convert');
  });
});

describe('isSameSelectionPart', () => {
  it.each([
    [undefined, undefined],
    ['a.b', 'a.b'],
    [
      { a: 1n, b: { $gt: 1, $lt: 2 } },
      { b: { $lt: 2, $gt: 1 }, a: 1n },
    ],
    [{ a: [new Date(1), /x/i, NaN] }, { a: [new Date(1), /x/i, NaN] }],
  ])('%o is %o', (a, b) => expect(isSameSelectionPart(a, b)).toBe(true));

  it.each([
    [undefined, {}],
    [{ a: undefined }, { b: undefined }],
    [{ a: [1, 2] }, { a: [2, 1] }],
    [{ a: new Date(1) }, { a: new Date(2) }],
    [{ a: /x/ }, { a: /x/i }],
    [{ a: [] }, { a: {} }],
    [json('{"__proto__":{}}'), { a: {} }],
  ])('%o is not %o', (a, b) => {
    expect(isSameSelectionPart(a, b)).toBe(false);
    expect(isSameSelectionPart(b, a)).toBe(false);
  });
});
