// The topics and maps of one outbox.
import { ignore } from '@tabtopics/common/waiting';
import { DEFAULT_CHANNEL_COUNT, TopicError } from 'tabtopics';
import type { NamedTopic, Session, StoredElement, TopicConfig, TopicErrorCode } from 'tabtopics';
import { openMap, transaction, type SharedMap, type Transaction } from 'tabtopics/state';
import { offsetOf, positionBefore, topicIdOf } from './log-steps.ts';
import { GROUP, KEYS } from './records.ts';
import type { ChannelRecord, DeadRecord, Entry, Notice, StoredOutcome } from './records.ts';

/** Leaves room for the longest prefix within the limit on a name. */
export const MAX_NAME_LENGTH = 1000;
const PAGE_LENGTH = 1000;
/** No segment is longer than a page, and reading or removing one value costs as much as its segment. */
const PAGE_CAPACITY_BYTES = 16 * 1024;

export interface Storage<V> {
  readonly session: Session;
  readonly pending: NamedTopic<Entry<V>>;
  readonly dead: NamedTopic<DeadRecord<V>>;
  /** Whether it is paused. A topic, since that is where tabs of release 276b0d1 look. */
  readonly state: NamedTopic<boolean>;
  readonly notices: NamedTopic<Notice>;
  /** See `KEYS`. */
  readonly control: SharedMap<unknown>;
  readonly outcomes: SharedMap<StoredOutcome>;
  /** A sender that cannot store its claim removes the token instead. A map of its own can be emptied on a full disk. */
  readonly ledger: SharedMap<string>;
}

export type Role = Exclude<keyof Storage<unknown>, 'session'>;

export function nameOf(role: Role, outboxName: string): string {
  return `outbox:v1:${role}:${outboxName}`;
}

export async function openStorage<V>(session: Session, outboxName: string, isKeyed: boolean): Promise<Storage<V>> {
  // Spelled out, so that a mapping such as '*' cannot make a write expire or stay in memory.
  const topic = <T>(role: Role, config: TopicConfig) =>
    session.getTopic<T>(nameOf(role, outboxName), {
      channelCount: 1,
      subscriberGroups: [],
      elementCalculator: 'binary',
      capacity: Infinity,
      expiryMs: Infinity,
      retainConsumed: false,
      durability: 'strict',
      allowUnownedCommits: false,
      ...config,
    });
  // What an earlier release stored has larger pages, and a full disk refuses to change that.
  const paged = <T>(role: Role, config: TopicConfig) =>
    topic<T>(role, { ...config, pageCapacity: PAGE_CAPACITY_BYTES }).catch((error: unknown) => {
      if (hasCode(error, 'QUOTA_EXCEEDED')) return topic<T>(role, config);
      throw error;
    });
  const map = <T>(role: Role) => openMap<T>(session, nameOf(role, outboxName), { durability: 'strict' });
  const maps = [map<unknown>('control'), map<StoredOutcome>('outcomes'), map<string>('ledger')] as const;
  try {
    const [pending, dead, state, notices, control, outcomes, ledger] = await Promise.all([
      paged<Entry<V>>('pending', { channelCount: isKeyed ? DEFAULT_CHANNEL_COUNT : 1, subscriberGroups: [GROUP] }),
      paged<DeadRecord<V>>('dead', { retainConsumed: true }),
      topic<boolean>('state', { retainConsumed: true }),
      topic<Notice>('notices', { durability: 'none' }),
      ...maps,
    ]);
    await transaction(session, (tx) => restoreToken(tx, { ledger })).catch(ignore);
    return { session, pending, dead, state, notices, control, outcomes, ledger };
  } catch (error) {
    for (const opening of maps) opening.then((opened) => opened.close()).catch(ignore);
    throw error;
  }
}

/** Gives the ledger a token if it has none, so that the values which follow can be cancelled. */
export function restoreToken(tx: Transaction, { ledger }: Pick<Storage<unknown>, 'ledger'>): void {
  if (!ledger.has(KEYS.token)) tx.update(ledger, KEYS.token, (token) => token ?? crypto.randomUUID().slice(0, 8));
}

/** A tab that misses a notice has lost its connection, and looks again when it has a new one. */
export function announce({ session, notices }: Storage<unknown>, notice: Notice): void {
  session.publish(notices.getName(), notice).catch(ignore);
}

/** `stored` is what the control map holds for a channel. */
export function asChannelRecord({ pending }: Storage<unknown>, stored: unknown): ChannelRecord | undefined {
  return (stored as ChannelRecord | undefined)?.topicId === topicIdOf(pending) ? (stored as ChannelRecord) : undefined;
}

export function readChannelRecord(storage: Storage<unknown>, channel: number): ChannelRecord | undefined {
  return asChannelRecord(storage, storage.control.get(KEYS.channel(channel)));
}

export function channelsOf({ pending }: Storage<unknown>): number[] {
  return Array.from({ length: pending.getChannelCount() }, (_, channel) => channel);
}

/** The first pending value of a channel at or after an offset. */
export async function readFirst<V>(
  { pending }: Storage<V>,
  channel: number,
  from = 0,
): Promise<StoredElement<Entry<V>> | undefined> {
  return (await pending.browse(channel, { after: positionBefore(from), group: GROUP, max: 1 }))[0];
}

/** Reads a channel from an offset to its end. */
export async function* scan<T>(
  topic: NamedTopic<T>,
  channel: number,
  { from = 0, group }: { from?: number; group?: string } = {},
): AsyncGenerator<StoredElement<T>[]> {
  for (;;) {
    const page = await topic.browse(channel, { after: positionBefore(from), group, max: PAGE_LENGTH });
    if (!page.length) return;
    yield page;
    from = offsetOf(page.at(-1)!) + 1;
  }
}

export async function readAll<T>(...args: Parameters<typeof scan<T>>): Promise<StoredElement<T>[]> {
  const pages: StoredElement<T>[][] = [];
  for await (const page of scan(...args)) pages.push(page);
  return pages.flat();
}

/** Reads the values at some offsets, leaving out those that have gone. */
export async function readAt<T>(topic: NamedTopic<T>, channel: number, offsets: number[]): Promise<StoredElement<T>[]> {
  const wanted = new Set(offsets);
  const found: StoredElement<T>[] = [];
  let next = 0;
  for (const offset of [...wanted].sort((a, b) => a - b)) {
    if (offset < next) continue;
    const max = Math.min(PAGE_LENGTH, wanted.size - found.length);
    const page = await topic.browse(channel, { after: positionBefore(offset), max });
    if (!page.length) break;
    found.push(...page.filter((element) => wanted.has(offsetOf(element))));
    next = offsetOf(page.at(-1)!) + 1;
  }
  return found;
}

export function hasCode(error: unknown, ...codes: TopicErrorCode[]): boolean {
  return error instanceof TopicError && codes.includes(error.code);
}
