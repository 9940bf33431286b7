import { TopicError } from '../wire/errors.ts';
import { isDate, isDeepEqual, isNumeric, isObject, isRecord, isRegExp } from '../wire/fields.ts';
import { compileRegex } from './regex.ts';
import type { SearchBudget } from './search-budget.ts';

// Each export checks an operand and turns it into a test of one value.

export type Test = (value: unknown, budget: SearchBudget) => boolean;

/** Well above the public limit. It turns a cyclic filter into a refusal. */
const MAX_DEPTH = 100;

const TYPES = new Map<unknown, Test>([
  ['array', Array.isArray],
  ['bool', (value) => typeof value === 'boolean'],
  ['date', isDate],
  ['long', (value) => typeof value === 'bigint'],
  ['null', (value) => value === null],
  ['number', isNumeric],
  ['object', isRecord],
  ['regex', isRegExp],
  ['string', (value) => typeof value === 'string'],
]);

export function invalidFilter(problem: string): TopicError {
  return new TopicError('INVALID_ARGUMENT', `Invalid filter: ${problem}.`);
}

export function checkDepth(part: unknown, depth = 0): void {
  if (depth > MAX_DEPTH) throw invalidFilter('it contains itself or is nested too deeply');
  if (isObject(part)) for (const child of Object.values(part)) checkDepth(child, depth + 1);
}

export function equalTo(operand: unknown, operator: string): Test {
  checkLiteral(operand, operator);
  return (value) => isDeepEqual(operand, value, isEquivalent);
}

/** As `equalTo`, except that a RegExp also matches strings. */
export function like(operand: unknown, operator: string): Test {
  return isRegExp(operand) ? matching(operand, undefined) : equalTo(operand, operator);
}

export function matching(pattern: unknown, options: unknown): Test {
  if (typeof pattern !== 'string' && !isRegExp(pattern)) throw invalidFilter('$regex needs a string or a RegExp');
  if (options !== undefined && (typeof options !== 'string' || /[^imsu]/.test(options))) {
    throw invalidFilter("$options needs a string of the flags 'i', 'm', 's' and 'u'");
  }
  let expression: RegExp;
  try {
    expression = new RegExp(pattern, options);
  } catch (error) {
    throw invalidFilter(`$regex does not compile (${String(error)})`);
  }
  const search = compileRegex(expression);
  return (value, budget) =>
    typeof value === 'string' ? budget.finish(search(value)) : isDeepEqual(expression, value, isEquivalent);
}

/** `accepts` gets the sign of value minus operand. As in MongoDB, values of another kind never match. */
export function ordered(operand: unknown, operator: string, accepts: (sign: number) => boolean): Test {
  const bound = toOrderable(operand);
  if (!bound) throw invalidFilter(`${operator} needs a number, BigInt, string, boolean or Date`);
  return (value) => {
    const actual = toOrderable(value);
    if (actual?.kind !== bound.kind) return false;
    return accepts(actual.key < bound.key ? -1 : actual.key > bound.key ? 1 : 0);
  };
}

export function withRemainder(operand: unknown): Test {
  const [divisor, remainder] = Array.isArray(operand) && operand.length === 2 ? operand.map(truncate) : [];
  if (!divisor || remainder === undefined) throw invalidFilter('$mod needs [divisor, remainder], the divisor not 0');
  return (value) => {
    const dividend = truncate(value);
    return dividend !== undefined && dividend % divisor === remainder;
  };
}

export function ofType(operand: unknown): Test {
  const tests = (Array.isArray(operand) && operand.length > 0 ? operand : [operand]).map((name) => {
    const test = TYPES.get(name);
    if (!test) throw invalidFilter(`$type needs one or more of ${[...TYPES.keys()].join(', ')}`);
    return test;
  });
  return (value, budget) => tests.some((test) => test(value, budget));
}

export function ofSize(operand: unknown): Test {
  if (typeof operand !== 'number' || !Number.isInteger(operand) || operand < 0) {
    throw invalidFilter('$size needs a whole number, 0 or more');
  }
  return (value) => Array.isArray(value) && value.length === operand;
}

function checkLiteral(literal: unknown, operator: string): void {
  if (Array.isArray(literal) || isRecord(literal)) {
    for (const [field, child] of Object.entries(literal)) {
      if (field.startsWith('$')) {
        throw invalidFilter(`${field} is inside a value to compare with; reach nested fields by a dotted path`);
      }
      checkLiteral(child, operator);
    }
  } else if (Object(literal) === literal ? !isDate(literal) && !isRegExp(literal) : typeof literal === 'symbol') {
    throw invalidFilter(`${operator} compares only primitives, Dates, RegExps, arrays and plain objects`);
  }
}

/** 1 equals 1n, NaN equals itself, and null equals undefined. */
function isEquivalent(expected: unknown, actual: unknown): boolean {
  if (isNumeric(expected) && isNumeric(actual) && expected <= actual && expected >= actual) return true;
  return Object.is(expected ?? null, actual ?? null);
}

function toOrderable(value: unknown): { kind: string; key: number | bigint | string | boolean } | undefined {
  if (typeof value === 'string' || typeof value === 'boolean') return { kind: typeof value, key: value };
  const key = isDate(value) ? value.getTime() : value;
  return isNumeric(key) && !Number.isNaN(key) ? { kind: isDate(value) ? 'date' : 'number', key } : undefined;
}

function truncate(value: unknown): bigint | undefined {
  if (typeof value === 'bigint') return value;
  return typeof value === 'number' && Number.isFinite(value) ? BigInt(Math.trunc(value)) : undefined;
}
