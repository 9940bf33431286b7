import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { buildMachine, splitsPair } from './regex-machine.ts';
import { parseRegex } from './regex-syntax.ts';
import { compileRegex } from './regex.ts';
import { PAUSED, SearchBudget } from './search-budget.ts';
import { compileSelection } from './selector.ts';

const TITLE = 'Please remember to water the plants before leaving!';

function complete(search) {
  let steps = 0;
  for (;;) {
    const { done, value } = search.next();
    if (done) return { isMatch: Boolean(value), steps };
    steps += value;
  }
}

/** For each position, whether a match starts there: by the machine alone, and natively. */
function compare(expression, texts) {
  const syntax = parseRegex(expression);
  const machine = buildMachine(syntax);
  const sticky = new RegExp(expression, `${expression.flags}y`);
  for (const text of texts) {
    const starts = Array.from({ length: text.length + 1 }, (_, at) => at).filter(
      (at) => !syntax.isUnicode || !splitsPair(text, at),
    );
    const matchAt = machine(text);
    const actual = starts.find((at) => complete(matchAt(at)).isMatch);
    const expected = starts.find((at) => Object.assign(sticky, { lastIndex: at }).test(text));
    if (actual !== expected) expect.fail(`${expression} on ${JSON.stringify(text)}: ${actual}, not ${expected}`);
  }
}

function tryRegExp(source, flags) {
  try {
    return new RegExp(source, flags);
  } catch {
    return undefined;
  }
}

describe('the machine agrees with the native RegExp', () => {
  const runs = { seed: 1101, numRuns: Number(process.env.REGEX_RUNS ?? 1000) };
  const textsOf = (...units) =>
    fc.array(fc.string({ unit: fc.constantFrom(...units), maxLength: 7 }), { minLength: 8, maxLength: 8 });

  it('on random structures, with backreferences and lookaround', () => {
    const quantifier = fc.constantFrom('', '', '', '*', '+', '?', '*?', '+?', '??', '{2}', '{0,2}', '{1,2}?', '{2,}');
    const opening = fc.constantFrom('(', '(', '(', '(?:', '(?=', '(?!', '(?<=', '(?<!');
    const { pattern } = fc.letrec((tie) => ({
      pattern: fc
        .array(fc.array(tie('term'), { maxLength: 3 }), { minLength: 1, maxLength: 2 })
        .map((branches) => branches.map((terms) => terms.join('')).join('|')),
      term: fc.oneof(
        { maxDepth: 3 },
        fc
          .tuple(fc.constantFrom('a', 'b', '.', '[ab]', '\\1', '\\1', '\\2'), quantifier)
          .map((parts) => parts.join('')),
        fc.constantFrom('^', '$', '\\b', 'a', 'b'),
        fc
          .tuple(opening, tie('pattern'), quantifier)
          .map(([open, body, times]) => `${open}${body})${open.includes('<') ? '' : times}`),
      ),
    }));
    const flags = fc.constantFrom('', 'i', 'm');
    const property = fc.property(pattern, flags, textsOf('a', 'a', 'b', 'A', '\n'), (source, flags, texts) => {
      for (const each of [source, `^(?:${source})$`]) compare(new RegExp(each, flags), texts);
    });
    fc.assert(property, runs);
  });

  it('on random spellings, under every flag', () => {
    const escapes = String.raw`\ \\ \1 \8 \0 \12 \141 \c \cJ \k \k<n> \x6 \x61 \u0061 \u{61} \u{2} \ud83d \ude00 \p{Lu} \P{L} \W \B \]`;
    const parts = [...escapes.split(' '), ...'[]{}()|*+?^$.-,a1ck😀ſ', '[^', '[a]', '(?<n>a)', '(.)', '{1}', '{1,'];
    const source = fc.string({ unit: fc.constantFrom(...parts), minLength: 1, maxLength: 5 });
    const flags = fc.constantFrom('', '', 'i', 's', 'u', 'iu', 'v');
    const texts = textsOf(...'aaA1ck\\{]\nuS8😀', '\ud83d', '\x01');
    const property = fc.property(source, flags, texts, (source, flags, texts) => {
      const expression = tryRegExp(source, flags);
      if (expression) compare(expression, [...texts, source, source.replaceAll('\\', '')]);
    });
    fc.assert(property, { ...runs, numRuns: 3 * runs.numRuns });
  });

  it.each([
    [String.raw`^[\q{ab|a|}]b$`, 'v', ['ab', 'abb', 'b', 'a']],
    [String.raw`(?<=^a[\q{ab|b}])c`, 'v', ['abc', 'aabc', 'ac']],
    [String.raw`^[[a-c]--[b]]+$`, 'v', ['ac', 'ab']],
    [String.raw`^\k<a>(?<\u0061>.)\k<a>$`, '', ['xx', 'xy']],
    [String.raw`^(?=(a+))\1a`, '', ['aaa']],
    [String.raw`(?<=\1(a|b))c`, '', ['aac', 'abc']],
    [String.raw`^(?:(a)|b)*\1$`, '', ['ab', 'aba', 'aa']],
    [String.raw`^(.)\1$`, 'iu', ['ſS', '𐐀𐐨', 'ab']],
    [String.raw`^(a?){0,1000000000}$`, '', ['aaa', 'ab']],
  ])('on /%s/%s', (source, flags, texts) => compare(new RegExp(source, flags), texts));
});

describe('a pattern that backtracks badly', () => {
  it.each([
    [/^(\w+\s?)*$/, (n) => `${'word '.repeat(n / 5)}!`],
    [/(a|a)*b/, (n) => 'a'.repeat(n)],
    [/(a*)*b/, (n) => 'a'.repeat(n)],
    [/a*a*a*a*a*b/, (n) => 'a'.repeat(n)],
    [/^(?=(a+)+b)/, (n) => 'a'.repeat(n)],
    [/$(?<=b(a+)+)/, (n) => 'a'.repeat(n)],
    [new RegExp(`${'(?:a|a)'.repeat(40)}b`), (n) => 'a'.repeat(n)],
    [new RegExp(`^${'[\\q{a|aa}]'.repeat(40)}b`, 'v'), (n) => 'a'.repeat(n)],
  ])('takes steps in proportion to the text (%#)', (expression, textOf) => {
    const [short, long] = [1000, 4000].map((n) => complete(compileRegex(expression)(textOf(n))));
    expect([short.isMatch, long.isMatch]).toEqual([false, false]);
    expect(long.steps).toBeLessThan(5 * short.steps);
  });

  it('ends even with a backreference', () => {
    expect(complete(compileRegex(/^(\w+\s?)*\1$/)(TITLE)).isMatch).toBe(false);
    expect(complete(compileRegex(/^(\w+\s?)*\1!$/)(`${TITLE.slice(0, -1)}ing!`)).isMatch).toBe(true);
  });
});

it.each([10, 5000, 100_000])('finds a match at the end of %i characters, and keeps no state', (length) => {
  const text = `${'😀 '.repeat(length / 3)}foo, bar`;
  const search = (expression) => [1, 2].map(() => complete(compileRegex(expression)(text)).isMatch);
  for (const each of [/bar$/g, /foo.*bar/u, /^.*(o+)+,/]) expect(search(each)).toEqual([true, true]);
  for (const each of [/foo/y, /bar.*foo/, /\ude00.*bar/u]) expect(search(each)).toEqual([false, false]);
});

it('a filter that is paused again and again gives the same answer, and leaves nothing for the next value', () => {
  let nowMs = 0;
  const budget = new SearchBudget(() => (nowMs += 10));
  const apply = compileSelection({ filter: { tags: { $all: [/^(a+)+$/, /^(b+)+$/] } }, convert: 'id' });
  const run = (value) => budget.run(value, () => apply(value, budget));
  const long = (letter, end = '') => letter.repeat(20_000) + end;
  const value = { id: 1, tags: [long('a', '!'), long('b'), long('a')] };

  let pauseCount = 0;
  let result;
  while ((result = run(value)) === PAUSED) pauseCount++;
  expect([result, pauseCount > 3]).toEqual([1, true]);
  expect(run(value)).toBe(PAUSED);
  expect(run({ id: 2, tags: ['a', 'b'] })).toBe(2);
});
