import type { PAUSED, SearchBudget } from '../matching/search-budget.ts';
import { DROPPED, compileSelection } from '../matching/selector.ts';
import { decode, originOf, withOrigin, type Encoded, type Selection } from '../wire/index.ts';

/** Returns what the subscriber gets, or `undefined` for a value that it does not. After `PAUSED`, call it again. */
export type Select = (encoded: Encoded, budget: SearchBudget) => Encoded | undefined | typeof PAUSED;

export function hasSelection({ filter, convert }: Selection): boolean {
  return filter !== undefined || convert !== undefined;
}

const compiledFilters = new WeakMap<object, { convert: Selection['convert']; select: Select }>();

/** Throws `INVALID_ARGUMENT` for a malformed filter or extractor. */
export function selectorFor({ filter, convert }: Selection): Select | undefined {
  const known = filter && compiledFilters.get(filter);
  if (known && known.convert === convert) return known.select;
  const apply = compileSelection({ filter, convert });
  if (!apply) return undefined;

  const selectAtOnce = (encoded: Encoded, budget: SearchBudget) => {
    let value: unknown;
    try {
      value = decode(encoded);
    } catch {
      // A damaged value is passed on, and the subscriber that fails to decode it reports it.
      return encoded;
    }
    const result = apply(value, budget);
    if (result === DROPPED) return undefined;
    return convert === undefined ? encoded : withOrigin({ clone: result }, originOf(encoded));
  };
  const select: Select = (encoded, budget) => budget.run(encoded, () => selectAtOnce(encoded, budget));
  if (filter) compiledFilters.set(filter, { convert, select });
  return select;
}
