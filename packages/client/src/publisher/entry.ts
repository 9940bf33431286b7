import { invalid } from '@tabtopics/common/checks';
import {
  capture,
  pack,
  unpack,
  withOrigin,
  type Batch,
  type Encoded,
  type Packed,
  type Shapes,
  type TopicError,
} from '@tabtopics/core/wire';
import type { PublishOptions } from './types.ts';
import type { Backlog } from '../shared/backlog.ts';
import { askUser } from './order.ts';

/** A tiny value still takes room, so that a limit on bytes bounds their number too. */
const MIN_ENTRY_BYTES = 64;

/** The publisher that an entry counts against. */
export interface EntryOwner {
  readonly count: number;
  readonly flow: Backlog;
  noteSettled(entry: Entry): void;
  onFailure(error: TopicError): void;
}

/** One publish, from its call until it settles. */
export interface Entry {
  target: Batch['topic'];
  /** Empty while the entry is in a packed batch, which holds it instead. */
  encoded: Encoded;
  bytes: number;
  cost: number;
  orderKey: number;
  dedupeKey: string | undefined;
  /** A browser may refuse to carry or store it, and no other value must share that refusal. */
  travelsAlone: boolean;
  backlog: EntryOwner | undefined;
  serial: number;
  /** Cleared once it has settled, which an abort makes happen early. A failure is passed as a rejected promise. */
  resolve: ((outcome: unknown) => void) | undefined;
}

export function createEntry(
  target: Batch['topic'],
  value: unknown,
  shapes: Shapes,
  orderKey: number,
  calculator: ((value: unknown) => number) | undefined,
  options?: PublishOptions,
): Entry {
  const captured = capture(value, target.name, shapes);
  const encoded = withOrigin(captured.encoded, options?.origin);
  const bytes = captured.bytes + (options?.origin?.length ?? 0);
  const dedupeKey = options?.dedupeKey;
  const cost = calculator ? askUser(target.name, 'elementCalculator', calculator, value) : bytes + captured.blobBytes;
  if (!Number.isFinite(cost) || cost < 0) {
    throw invalid(`Topic "${target.name}": the result of elementCalculator`, 'a finite number of 0 or more', cost);
  }
  return {
    target,
    encoded,
    bytes,
    cost,
    orderKey,
    dedupeKey,
    travelsAlone: captured.mayBeRefused,
    backlog: undefined,
    serial: 0,
    resolve: undefined,
  };
}

export function weightOf(entry: Entry): number {
  return Math.max(entry.bytes, MIN_ENTRY_BYTES);
}

/** About what it adds to a batch, which gives a row's field names only once. */
export function packedBytesOf({ encoded, bytes }: Entry): number {
  return typeof encoded !== 'string' && 'line' in encoded ? encoded.line.length : bytes;
}

/** The entries of one batch, with their values packed. Values that wait as one string cost the collector far less. */
export interface PackedBatch {
  entries: Entry[];
  values: Packed;
  bytes: number;
}

export function packBatch(entries: Entry[], bytes: number): PackedBatch {
  const values = pack(entries.map((entry) => entry.encoded));
  for (const entry of entries) entry.encoded = '';
  return { entries, values, bytes };
}

/** Gives the entries their values back, so that they can go in other batches. */
export function unpackBatch({ entries, values }: PackedBatch): Entry[] {
  unpack(values).forEach((encoded, index) => (entries[index]!.encoded = encoded));
  return entries;
}

export function toBatch({ entries, values }: PackedBatch, sequence: number, settledBefore: number): Batch {
  const { target, orderKey } = entries[0]!;
  // `map` can give an array that V8 takes to have holes, and then structured clone writes out every index.
  const sizes: number[] = [];
  const orderKeys: number[] = [];
  const costs: number[] = [];
  for (const entry of entries) {
    sizes.push(entry.bytes);
    orderKeys.push(entry.orderKey);
    costs.push(entry.cost);
  }
  return {
    topic: target,
    sequence,
    settledBefore,
    values,
    sizes,
    orderKeys: orderKeys.every((each) => each === orderKey) ? orderKey : orderKeys,
    costs: entries.some((entry) => entry.cost !== entry.bytes) ? costs : undefined,
    dedupeKeys: entries.some((entry) => entry.dedupeKey) ? entries.map((entry) => entry.dedupeKey) : undefined,
  };
}
