import * as v from '@tabtopics/common/checks';
import { MAX_NAME_LENGTH, TopicError, isRecord } from '@tabtopics/core/wire';
import type { TopicContext } from '../shared/context.ts';
import type { Platform } from '../connection/platform.ts';
import type { Orderable, PublisherOptions } from './types.ts';

const RANDOM_KEYS = 2 ** 30;

export const checkOrderId = v.rule(`a finite number or a string of at most ${MAX_NAME_LENGTH} characters`, isOrderId);
const checkOrderName = v.oneOf('thread', 'none', 'round-robin');
const checkOrderObject = v.options({ id: checkOrderId });

export const checkOrderBy = v.orFunction((orderBy, label) => {
  if (!isRecord(orderBy)) return checkOrderName(orderBy, label);
  checkOrderObject(orderBy, label);
  checkOrderId(orderBy.id, `${label}.id`);
});

function isOrderId(id: unknown): boolean {
  return typeof id === 'string' ? v.isWithinNameLimit(id) : Number.isFinite(id);
}

/** The integer whose remainder picks the channel. Text uses 32-bit FNV-1a over UTF-16 units, which is part of the format. */
export function orderKeyOf(id: string | number): number {
  if (Number.isSafeInteger(id)) return id as number;
  const text = String(id);
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return hash >>> 0;
}

/** Calls a function of the user's on a value. If it throws, that value alone is refused. */
export function askUser<T>(topicName: string, role: string, ask: (value: unknown) => T, value: unknown): T {
  try {
    return ask(value);
  } catch (cause) {
    throw new TopicError('INVALID_VALUE', `Topic "${topicName}": ${role} threw ${String(cause)}`, { cause });
  }
}

/** Returns what picks each value's order key, an `Orderable` value's own id coming first. */
export function createOrder(
  orderBy: PublisherOptions<never>['orderBy'],
  topic: TopicContext,
  platform: Platform,
): (value: unknown) => number {
  const keyFrom = (role: string, getId: (value: unknown) => unknown) => (value: unknown) => {
    const id = askUser(topic.ref.name, role, getId, value);
    if (!isOrderId(id)) checkOrderId(id, topic.label(`the result of ${role}`));
    return orderKeyOf(id as string | number);
  };
  const ownKey = keyFrom('getOrderId', (value) => (value as Orderable).getOrderId());

  let key = typeof orderBy === 'object' ? orderKeyOf(orderBy.id) : topic.threadChannel;
  let pick: (value: unknown) => number = () => key;
  if (typeof orderBy === 'function') pick = keyFrom('orderBy', orderBy as (value: unknown) => unknown);
  else if (orderBy === 'round-robin') pick = () => key++;
  else if (orderBy === 'none') pick = () => Math.floor(platform.random() * RANDOM_KEYS);

  return (value) => (typeof (value as Orderable | null)?.getOrderId === 'function' ? ownKey(value) : pick(value));
}
