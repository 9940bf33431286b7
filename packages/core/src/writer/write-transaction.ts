import type { FindKey } from '../log/dedupe-index.ts';
import type { LogAccess } from '../log/log-access.ts';
import type { MapAccess } from '../maps/map-edits.ts';
import type { SessionRecord } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import type { Topic } from '../state/topic.ts';
import type { EngineEvent, Published, TopicRef } from '../wire/index.ts';

/** A command may be run again in a later transaction, so it changes nothing but the one that it is given. */
export type Command<T> = (tx: WriteTransaction) => T | Promise<T>;

/** All that a command can see and do. Nothing shows outside until the transaction is stored. */
export interface WriteTransaction extends LogAccess {
  randomId(): string;
  readonly maps: MapAccess;

  find(name: string): TopicDraft | undefined;
  /** Throws `DESTROYED` unless the topic exists. */
  require(ref: TopicRef): TopicDraft;
  /** Every topic, without the cost of drafting each. */
  topics(): Topic[];
  add(topic: Topic): TopicDraft;
  destroy(draft: TopicDraft): void;
  /** Removes a topic's segments and dedupe keys from both stores, ahead of the other changes. */
  removeContent(topicId: string): void;
  openDedupeKeys(draft: TopicDraft): Promise<FindKey>;

  getSessionRecord(id: string): SessionRecord | undefined;
  setSessionRecord(record: SessionRecord, shouldSave: boolean): void;
  removeSessionRecord(id: string): void;
  /** Removes a session's own record and those of its publishers. */
  removeRecordsOf(sessionId: string): void;
  /** Whether the session has been suspended, has hung or has ended, and so reads nothing for now. */
  isAsleep(sessionId: string): boolean;

  /** Once stored, sends an event to one session, or to all. */
  emit(event: EngineEvent, sessionId?: string): void;
  /** Once stored, sends values to the subscriptions that match, and says how many copies of each that made. */
  deliver(published: Published, onDelivered?: (copies: number) => void): void;
  /** Effects run before anything is sent. */
  afterStore(effect: () => void): void;
}
