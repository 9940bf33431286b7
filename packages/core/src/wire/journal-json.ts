// An unload journal in localStorage is JSON, which lacks much that a mapping or a value may hold.
import { typeNameOf } from './fields.ts';
import type { Publish } from './protocol.ts';

type Batch = Publish[1];
type Tag = [type: string, content: never];

/** Names where a batch goes, for an error's message. */
export function targetOf(batch: Batch): string {
  return batch.topic?.name ?? 'shared state';
}

/** Returns a batch that JSON holds exactly, and whether that took tags. Throws if a value has no such form. */
export function tagBatch(batch: Batch): [tagged: Batch, hasTags: boolean] {
  let hasTags = false;
  const tag = (type: string, content?: unknown) => ((hasTags = true), { $: [type, content] });
  function copy(value: unknown, seen?: Set<unknown>): unknown {
    if (Object.is(value, -0)) return tag('number', '-0');
    if (value === null || Number.isFinite(value) || /string|boolean/.test(typeof value)) return value;
    if (typeof value !== 'object') return tag(typeof value, String(value));
    if (seen && seen.size === seen.add(value).size) throw new TypeError();
    const type = typeNameOf(value);
    const entries = () => Object.entries(value).map(([key, field]) => [key, copy(field, seen)]);
    if (type === 'Object') return '$' in value ? tag(type, entries()) : Object.fromEntries(entries());
    if (type === 'Date') return tag(type, String(+value));
    if (type === 'RegExp') return tag(type, [(value as RegExp).source, (value as RegExp).flags]);
    if (!/^(Array|Map|Set|Uint8Array)$/.test(type)) throw new TypeError();
    const items = Array.from(value as unknown[], (item) => copy(item, seen));
    if (type !== 'Array') return tag(type, items);
    if (String(Object.keys(value)) !== String(Object.keys(items))) throw new TypeError();
    return items;
  }
  const { clones } = batch.values;
  // Whether two parts are one object matters in a value, and not in a mapping.
  const values = { ...batch.values, clones: clones && copy(clones, new Set()) };
  const rest = batch.topic ? { topic: copy(batch.topic) } : { writes: copy(batch.writes) };
  return [{ ...batch, ...rest, values } as Batch, hasTags];
}

const REVIVERS: Record<string, (content: never) => unknown> = {
  undefined: () => undefined,
  number: Number,
  bigint: BigInt,
  Object: Object.fromEntries,
  Date: (timeMs) => new Date(Number(timeMs)),
  RegExp: ([source, flags]: [string, string]) => new RegExp(source, flags),
  Map: (entries) => new Map(entries),
  Set: (items) => new Set(items),
  Uint8Array: (bytes: number[]) => new Uint8Array(bytes),
};

export function untagBatch(batch: Batch): Batch {
  return untag(batch) as Batch;
}

function untag(node: unknown): unknown {
  if (typeof node !== 'object' || !node) return node;
  if (Array.isArray(node)) return node.map(untag);
  if (!('$' in node)) return Object.fromEntries(Object.entries(node).map(([key, field]) => [key, untag(field)]));
  const [type, content] = untag(node.$) as Tag;
  return REVIVERS[type]!(content);
}
