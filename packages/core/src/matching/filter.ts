import { hasField, isDate, isObject, isRecord, isRegExp, parsePath } from '../wire/fields.ts';
import {
  checkDepth,
  equalTo,
  invalidFilter,
  like,
  matching,
  ofSize,
  ofType,
  ordered,
  withRemainder,
  type Test,
} from './operands.ts';
import type { SearchBudget } from './search-budget.ts';

type Query = Record<string, unknown>;
type Predicate<T> = (input: T, budget: SearchBudget) => boolean;
/** Tests all that a path has found in a value. */
type Condition = Predicate<unknown[]>;

const LOGICAL_OPERATORS = new Set(['$and', '$or', '$nor']);
const MISSING = Symbol('missing');

/** Compiles a MongoDB-style query. No value makes the test that it returns fail. */
export function compileFilter(filter: unknown): Test {
  if (!isRecord(filter)) throw invalidFilter('it must be a plain object, such as { total: { $gte: 100 } }');
  checkDepth(filter);
  return compileQuery(filter, false);
}

/** `isElement` is for `$elemMatch`, which takes an element whole even if that is an array. */
function compileQuery(query: Query, isElement: boolean): Test {
  return allOf(
    Object.entries(query).map(([key, operand]): Test => {
      if (LOGICAL_OPERATORS.has(key)) {
        const branches = listOperand(operand, key);
        if (branches.length === 0 || !branches.every(isRecord)) throw invalidFilter(`${key} needs one or more filters`);
        const tests = branches.map((branch) => compileQuery(branch, isElement));
        return key === '$and' ? allOf(tests) : key === '$or' ? anyOf(tests) : not(anyOf(tests));
      }
      // An operator with no field applies to the value itself, which may be a primitive.
      if (key.startsWith('$')) {
        const condition = compileOperator(key, query, isElement);
        return (value, budget) => condition([value], budget);
      }

      const path = parsePath(key);
      if (!path) throw invalidFilter(`'${key}' is not a dotted path`);
      const condition = compileCondition(operand, `'${key}'`, false);
      return (value, budget) =>
        condition(
          findAll(isElement && Array.isArray(value) ? { ...value, length: value.length } : value, path),
          budget,
        );
    }),
  );
}

function compileCondition(condition: unknown, owner: string, isElement: boolean): Condition {
  if (!hasOperators(condition)) return someFound(like(condition, owner), isElement);
  return allOf(Object.keys(condition).map((operator) => compileOperator(operator, condition, isElement)));
}

function compileOperator(operator: string, condition: Query, isElement: boolean): Condition {
  const operand = condition[operator];
  const some = (test: Test) => someFound(test, isElement);
  const someListed = () => some(anyOf(listOperand(operand, operator).map((one) => like(one, operator))));

  switch (operator) {
    case '$eq':
      return some(equalTo(operand, operator));
    case '$ne':
      return not(some(equalTo(operand, operator)));
    case '$in':
      return someListed();
    case '$nin':
      return not(someListed());
    case '$gt':
      return some(ordered(operand, operator, (sign) => sign > 0));
    case '$gte':
      return some(ordered(operand, operator, (sign) => sign >= 0));
    case '$lt':
      return some(ordered(operand, operator, (sign) => sign < 0));
    case '$lte':
      return some(ordered(operand, operator, (sign) => sign <= 0));
    case '$mod':
      return some(withRemainder(operand));
    case '$type':
      return some(ofType(operand));
    case '$regex':
      return some(matching(operand, condition['$options']));
    case '$options':
      if (!hasField(condition, '$regex')) throw invalidFilter('$options needs a $regex beside it');
      return () => true;
    case '$exists':
      if (typeof operand !== 'boolean' && operand !== 0 && operand !== 1)
        throw invalidFilter('$exists needs a boolean');
      return (found) => found.some((each) => each !== MISSING) === Boolean(operand);
    case '$size':
      return someFound(ofSize(operand), true);
    case '$all': {
      const required = listOperand(operand, operator).map((one) =>
        hasField(one, '$elemMatch') ? compileCondition(one, operator, isElement) : some(like(one, operator)),
      );
      return required.length > 0 ? allOf(required) : () => false;
    }
    case '$elemMatch': {
      if (!isRecord(operand)) throw invalidFilter('$elemMatch needs a filter');
      const query = compileQuery(operand, true);
      const test = testsValueItself(operand) ? query : allOf([hasFields, query]);
      return someFound((value, budget) => someElement(value, test, budget), true);
    }
    case '$not':
      if (!hasOperators(operand) && !isRegExp(operand)) throw invalidFilter('$not needs operators or a RegExp');
      return not(compileCondition(operand, operator, isElement));
    default:
      if (LOGICAL_OPERATORS.has(operator)) throw invalidFilter(`${operator} joins filters, and cannot follow a field`);
      if (!operator.startsWith('$')) throw invalidFilter(`the field '${operator}' cannot stand among operators`);
      throw invalidFilter(`${operator} is not a supported operator`);
  }
}

/** Unless it is to be taken whole, an array also matches by any of its elements. */
function someFound(test: Test, isWhole: boolean): Condition {
  return (found, budget) =>
    found.some(
      (each) => test(each === MISSING ? undefined : each, budget) || (!isWhole && someElement(each, test, budget)),
    );
}

function someElement(value: unknown, test: Test, budget: SearchBudget): boolean {
  // `Object.values` passes over holes, of which there may be billions.
  return Array.isArray(value) && Object.values(value).some((element) => test(element, budget));
}

function allOf<T>(tests: Predicate<T>[]): Predicate<T> {
  return tests.length === 1 ? tests[0]! : (input, budget) => tests.every((test) => test(input, budget));
}

function anyOf<T>(tests: Predicate<T>[]): Predicate<T> {
  return (input, budget) => tests.some((test) => test(input, budget));
}

function not<T>(test: Predicate<T>): Predicate<T> {
  return (input, budget) => !test(input, budget);
}

/** Otherwise it is a query on fields, and can match only the elements that have fields. */
function testsValueItself(query: Query): boolean {
  return Object.entries(query).some(([key, operand]) =>
    LOGICAL_OPERATORS.has(key) ? (operand as Query[]).some(testsValueItself) : key.startsWith('$'),
  );
}

function hasFields(value: unknown): boolean {
  return isObject(value) && !isDate(value) && !isRegExp(value);
}

function hasOperators(condition: unknown): condition is Query {
  return isRecord(condition) && Object.keys(condition).some((key) => key.startsWith('$'));
}

function listOperand(operand: unknown, operator: string): unknown[] {
  if (!Array.isArray(operand)) throw invalidFilter(`${operator} needs an array`);
  return Array.from(operand);
}

/** Follows own fields only. */
function findAll(value: unknown, path: readonly string[]): unknown[] {
  let owners = [value];
  for (const field of path) {
    const found: unknown[] = [];
    for (const owner of owners) {
      if (Array.isArray(owner)) for (const each of findInArray(owner, field)) found.push(each);
      else found.push(fieldOf(owner, field));
    }
    // Shared references would otherwise multiply at every step.
    owners = found.length > 1 ? [...new Set(found)] : found;
  }
  return owners;
}

/** As in MongoDB, a path goes on through each object in an array, and a number is both a position and a field's name. */
function findInArray(array: unknown[], field: string): unknown[] {
  const own = fieldOf(array, field);
  const inElements = Object.values(array)
    .filter(isRecord)
    .map((element) => fieldOf(element, field));
  const present = inElements.filter((each) => each !== MISSING);
  if (/^\d+$/.test(field)) return own === MISSING && present.length ? present : [own, ...present];
  // MongoDB has no `length`, but stored filters may count on it, and would silently drop every value without it.
  return own === MISSING || present.length ? inElements : [own];
}

function fieldOf(owner: unknown, field: string): unknown {
  return hasField(owner, field) ? owner[field] : MISSING;
}
