import { forgetKeys } from '../log/dedupe-index.ts';
import { dropBefore, retain } from '../log/retention.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { ELECTIONS_TOPIC, emptyLog, tailOf, type Topic } from '../state/topic.ts';
import { DEFAULT_PAGE_CAPACITY_BYTES, DEFAULT_SUBSCRIBER_TIMEOUT_MS, range } from '../wire/index.ts';
import type { Cursor, TopicRef, TopicSettings, TopicSpec } from '../wire/index.ts';
import type { WriteTransaction } from '../writer/write-transaction.ts';
import { applyChange } from './config.ts';

const DEFAULT_SETTINGS: Omit<TopicSettings, 'channelCount'> = {
  pageCapacity: DEFAULT_PAGE_CAPACITY_BYTES,
  elementCalculator: 'binary',
  capacity: Infinity,
  expiryMs: Infinity,
  retainConsumed: false,
  durability: 'relaxed',
  subscriberTimeoutMs: DEFAULT_SUBSCRIBER_TIMEOUT_MS,
  allowUnownedCommits: false,
};

export async function openTopic(tx: WriteTransaction, spec: TopicSpec): Promise<TopicDraft> {
  const draft = tx.find(spec.name) ?? createTopic(tx, spec);
  await applyChange(tx, draft, spec);
  return draft;
}

function createTopic(tx: WriteTransaction, { name, settings: given, defaultChannelCount }: TopicSpec): TopicDraft {
  const id = tx.randomId();
  const settings = { ...DEFAULT_SETTINGS, channelCount: defaultChannelCount, ...given };
  const draft = tx.add({ record: { kind: 'topic', id, name, settings }, log: emptyLog(id), readers: new Map() });
  draft.setSettings(settings);
  return draft;
}

/** In order of name. */
export function listTopics(tx: WriteTransaction): Topic[] {
  const topics = tx.topics().filter(({ record }) => record.name !== ELECTIONS_TOPIC);
  return topics.sort((a, b) => (a.record.name < b.record.name ? -1 : 1));
}

/** For a command that is about to tell somebody what the topic holds. */
export async function requireRetained(tx: WriteTransaction, ref: TopicRef): Promise<TopicDraft> {
  const draft = tx.require(ref);
  await retain(tx, draft);
  return draft;
}

export function destroyTopic(tx: WriteTransaction, ref: TopicRef): void {
  const draft = tx.find(ref.name);
  if (draft?.record.id === ref.id) tx.destroy(draft);
}

export async function clearTopic(tx: WriteTransaction, ref: TopicRef, cursors: Cursor[] | undefined): Promise<void> {
  const draft = tx.require(ref);
  const wanted = cursors ?? range(draft.record.settings.channelCount).map((channel): Cursor => [channel, Infinity]);
  for (const [channel, next] of wanted) {
    draft.clearedHeads.push([channel, Math.min(next, tailOf(draft, channel))]);
    await dropBefore(tx, draft, channel, next);
  }
  if (!cursors) forgetKeys(draft);
}
