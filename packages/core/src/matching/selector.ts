import { compileExtractor } from '../wire/extractor.ts';
import { compileFilter } from './filter.ts';
import { isDeepEqual } from '../wire/fields.ts';
import type { SearchBudget } from './search-budget.ts';
import type { Selection } from '../wire/model.ts';

/** Stands for a value that the filter refused, or that was converted to null or undefined. */
export const DROPPED = Symbol('dropped');

type Apply = (value: unknown, budget: SearchBudget) => unknown;

/**
 * Undefined means that every value passes unchanged, and so needs no decoding. A malformed selection throws
 * INVALID_ARGUMENT here; the function that is returned must be called within `budget.run`.
 */
export function compileSelection({ filter, convert }: Selection): Apply | undefined {
  if (filter === undefined && convert === undefined) return undefined;
  const accepts = filter === undefined ? undefined : compileFilter(filter);
  const extract = convert === undefined ? undefined : compileExtractor(convert);

  return (value, budget) => {
    if (accepts && !accepts(value, budget)) return DROPPED;
    return extract ? (extract(value) ?? DROPPED) : value;
  };
}

/** Compares two filters or two extractors, key order aside. `a` must have passed `compileSelection`. */
export function isSameSelectionPart(a: unknown, b: unknown): boolean {
  return isDeepEqual(a, b, (left, right) => left === right || Object.is(left, right));
}
