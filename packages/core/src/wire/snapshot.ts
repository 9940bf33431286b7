import { isObject, typeNameOf } from './fields.ts';

/** `structuredClone`, except that a proxy, such as Vue's `reactive`, is taken as the data that it shows. */
export function snapshot<T>(value: T): T {
  try {
    return structuredClone(value);
  } catch {
    // Nothing but a failed clone tells a proxy from its target, and this way plain values pay nothing.
    return structuredClone(withoutProxies(value, new Map()) as T);
  }
}

/** Rebuilds the containers, keeping cycles and shared parts. All else is left for structured clone to take or refuse. */
function withoutProxies(value: unknown, copies: Map<unknown, unknown>): unknown {
  if (!isObject(value)) return value;
  if (copies.has(value)) return copies.get(value);
  const type = typeNameOf(value);
  const copyOf = (part: unknown) => withoutProxies(part, copies);
  const begin = <C>(copy: C) => (copies.set(value, copy), copy);
  const isIterable = Symbol.iterator in value;

  if (value instanceof Map || (type === 'Map' && isIterable)) {
    const map = begin(new Map());
    for (const [key, item] of value as Iterable<unknown[]>) map.set(copyOf(key), copyOf(item));
    return map;
  }
  if (value instanceof Set || (type === 'Set' && isIterable)) {
    const set = begin(new Set());
    for (const item of value as Iterable<unknown>) set.add(copyOf(item));
    return set;
  }
  if (value instanceof Date) return begin(new Date(value.getTime()));
  if (value instanceof Error && (type === 'Error' || type === 'Object')) {
    const error = begin(Object.assign(new Error(value.message), { name: value.name, stack: value.stack }));
    if ('cause' in value) error.cause = copyOf(value.cause);
    return error;
  }
  if (!Array.isArray(value) && type !== 'Object') return value;

  // With no prototype, `__proto__` is assigned like any other field.
  const fields = begin(Object.setPrototypeOf(Array.isArray(value) ? new Array(value.length) : {}, null));
  for (const key of Object.keys(value)) fields[key] = copyOf(value[key]);
  return fields;
}
