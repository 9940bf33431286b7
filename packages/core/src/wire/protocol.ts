// What a session and the engine say to each other. An offset counts a channel's values; `next` is one past the last.
// Every call may be sent again after a lost reply, so each is safe to repeat.
import type { WireError } from './errors.ts';
import type { CommitStatus, DeadLetter, Selection, Stats, TopicRef, TopicSettings } from './model.ts';
import type { MapPartEvent, RemoteElections, RemoteMaps, Sequenced, StateBatch, StateEvent } from './state.ts';
import type { Packed } from './values.ts';

/** Raise it when a session and an engine of different releases could misread each other. */
export const PROTOCOL_VERSION = 1;
/** What the engine offers. Raise it with each new call or field that a session relies on. The first release is level 1. */
export const ENGINE_LEVEL = 2;

export interface TopicInfo extends TopicRef {
  settings: TopicSettings;
}

export interface GroupSpec extends Selection {
  name: string;
}

export interface TopicChange {
  /** Only those that were given. */
  settings: Partial<TopicSettings>;
  groups: GroupSpec[];
}

export interface TopicSpec extends TopicChange {
  name: string;
  defaultChannelCount: number;
}

export interface Batch extends Sequenced {
  /** A spec stands for whichever topic has that name, and creates it only if it gives it a group or retention. */
  topic: TopicRef | TopicSpec;
  /** The spec is applied to a topic that exists, too. */
  isMappingDue?: boolean;
  /** Integers that pick the channels: one for each value, or one for all. */
  orderKeys: number[] | number;
  /** In the calculator's units, where they differ from `sizes`. */
  costs?: number[];
  dedupeKeys?: (string | undefined)[];
}

export type Publish = [publisherId: string, batch: Batch | StateBatch];

export interface ConnectionId {
  sessionId: string;
  /** Rises with each connection that the session makes, so that the engine can tell which is the latest. */
  linkNumber: number;
}

/** What a page still awaited as it went, written down in case the engine goes with it. */
export interface UnloadJournal extends ConnectionId {
  /** An engine that speaks another protocol ignores it. */
  protocol: number;
  /** Nothing from before a reset may be written to the new store. */
  storeId?: string;
  /** Orders the journals of one session. */
  serial: number;
  publishes: Publish[];
  /** Those that took `tagBatch` to write as JSON. They are apart because the first release would misread them. */
  taggedPublishes?: Publish[];
  /** The batches that could not be written down. */
  omitted?: [publisherId: string, sequence: number, target: string][];
  mayReturn: boolean;
  /** The page never heard `recorded`, so a missing record does not show that its session was forgotten. */
  isUnrecorded?: boolean;
}

export type Placement = [channel: number, offset: number, timestamp: number];

/** Enough for the publisher to work out where each value of a batch went. */
export interface Receipt {
  sequence: number;
  /** How many values were taken, from the front. Fewer than were sent means that the topic is full. */
  count: number;
  channelCount: number;
  timestamp: number;
  /** By channel, the offset of the batch's first value there. */
  starts: Record<number, number>;
  /** By index in the batch, where the first publish with the same dedupe key went. */
  duplicates?: Record<number, Placement>;
  /** The copies of each value that went to subscriptions. */
  copies: number;
}

export interface RemotePublisher {
  /**
   * `null` means that an earlier batch was not wholly stored, so this one was not looked at.
   * A state batch always gets `null`, once it is its turn to send again. Its receipt comes in a `state` event.
   */
  publish(batch: Batch | StateBatch): Promise<Receipt | null>;
  /** Resolves once the topic has room or is gone. */
  awaitRoom(topic: TopicRef): Promise<void>;
  close(): Promise<void>;
}

export interface Attempt {
  offset: number;
  /** Handler calls begun. */
  count: number;
  /** `RetryLater`s in a row, which lengthen the wait without using an attempt. */
  deferrals?: number;
  /** Absent while the handler runs, so an attempt found without it was interrupted. */
  failure?: { error: DeadLetter['error']; at: number; delayMs: number; isFinal: boolean };
}

export interface Grant {
  channel: number;
  /** Changes whenever the channel changes hands, even to the same member. */
  lease: number;
  cursor: number;
  /** The member must finish with the channel and release it. */
  isRevoked: boolean;
  attempt?: Attempt;
  /** An owner vanished and any value below this offset may be the cause. */
  suspectUntil?: number;
}

export interface Assignment {
  grants: Grant[];
  /** More channels will come once their owners release them. */
  isAwaitingHandover: boolean;
  isTimedOut: boolean;
}

export interface SubscriberSpec extends Selection {
  topic: TopicRef;
  group?: string;
  channels?: number[];
  claimsValues?: boolean;
  /** Present when the subscriber has been open before. */
  resume?: { readerId: string; cursors: Cursor[]; shouldJoin: boolean };
}

export type Cursor = [channel: number, next: number];

export interface Chunk {
  values: Packed;
  bytes: number;
  /** The first value's offset, or each one's where a filter left gaps. */
  offsets: number | number[];
  /** One for all, or one for each. */
  timestamps: number | number[];
  count: number;
}

export interface ChannelRead {
  channel: number;
  next: number;
  chunks: Chunk[];
}

export interface FetchRequest {
  cursors: Cursor[];
  /** The last fetch's cursors hold too, apart from those of the channels that it read. */
  isUpdate?: boolean;
  maxChannelBytes: number;
  /** Hold the reply until there is something to say. */
  shouldWait: boolean;
  /** What a direct subscriber has handed to its user. */
  received?: Cursor[];
  /** Large chunks may come ahead of the reply, as `chunk` events. */
  takesChunksAhead?: boolean;
}

export interface FetchReply {
  reads: ChannelRead[];
  /** The requested channels that hold more. */
  behind: number[];
  /** The next fetch may be an update. */
  keepsCursors?: boolean;
}

export interface CommitRequest {
  channel: number;
  /** Absent when the subscriber knows that it does not own the channel. */
  lease?: number;
  next: number;
  /** Replaces the channel's attempt; `null` clears it. */
  attempt?: Attempt | null;
}

export interface SeekRequest {
  targets: { channel: number; lease: number; to: { next: number } | { afterMs: number } }[];
  shouldCommit: boolean;
}

export interface DeadLetterRequest {
  channel: number;
  lease: number;
  offset: number;
  topic: TopicSpec;
  error: DeadLetter['error'];
  attempts: number;
}

export interface ChannelBounds {
  head: number;
  tail: number;
  /** The group's commit, or what a direct subscriber has received. */
  cursor: number;
  hasCommit: boolean;
  remaining: number;
}

export interface RemoteSubscriber {
  /** Resolves to the reader's id, after an `assignment` event. Called again to rejoin or to resume on a new connection. */
  open(spec: SubscriberSpec): Promise<string>;
  fetch(request: FetchRequest): Promise<FetchReply>;
  /** Ends a waiting fetch. */
  interrupt(): Promise<void>;
  advance(received: Cursor[]): Promise<void>;
  commit(requests: CommitRequest[]): Promise<CommitStatus[]>;
  seek(request: SeekRequest): Promise<Cursor[]>;
  release(leases: [channel: number, lease: number][]): Promise<void>;
  /** False when the channel has moved. */
  deadLetter(request: DeadLetterRequest): Promise<boolean>;
  getBounds(): Promise<ChannelBounds[]>;
  close(topic: TopicRef): Promise<void>;
}

export interface BrowseRequest {
  topic: TopicRef;
  channel: number;
  from: number;
  max: number;
  group?: string;
}

export interface SubscriptionChange {
  id: string;
  isAdding: boolean;
  channels: string[];
  patterns: string[];
  /** The subscription was registered with an earlier engine and wants what it missed in between. */
  shouldReplay?: boolean;
}

export interface RemoteSession {
  readonly publishers: Readonly<Record<string, RemotePublisher>>;
  readonly subscribers: Readonly<Record<string, RemoteSubscriber>>;
  readonly maps: RemoteMaps;
  readonly elections: RemoteElections;
  /** With `given`, the rest of the spec is a mapping, which may wait for a backlog to drain. */
  openTopic(spec: TopicSpec, given?: TopicChange): Promise<TopicInfo>;
  findTopic(name: string): Promise<TopicInfo | null>;
  growTopic(topic: TopicRef, channelCount: number): Promise<void>;
  /** `null` for each that has been destroyed. */
  describeTopics(topics: TopicRef[]): Promise<(TopicInfo | null)[]>;
  destroyTopic(topic: TopicRef): Promise<void>;
  clearTopic(topic: TopicRef, cursors?: Cursor[]): Promise<void>;
  getTopicNames(): Promise<string[]>;
  ensureGroup(topic: TopicRef, group: GroupSpec): Promise<void>;
  destroyGroup(topic: TopicRef, group: string): Promise<void>;
  getGroupNames(topic: TopicRef): Promise<string[]>;
  getRemaining(topic: TopicRef, group: string): Promise<number[]>;
  browse(request: BrowseRequest): Promise<{ chunks: Chunk[]; attempt?: Attempt }>;
  getStats(): Promise<Stats>;
  changeSubscription(change: SubscriptionChange): Promise<void>;
  acknowledgeMessages(bytes: number): Promise<void>;
  /** Removes the session's other direct subscribers. */
  keepSubscribers(ids: string[]): Promise<void>;
  answerProbe(activeSubscriberIds: string[]): Promise<void>;
  ping(): Promise<void>;
  /** Resolves to the ids of the sessions whose journals are not stored yet, and must be kept. */
  carryOutWills(journals: UnloadJournal[]): Promise<string[]>;
  /** The page is going. The engine sends nothing more on this connection, yet still stores what is published on it. */
  park(mayReturn: boolean): Promise<void>;
  close(): Promise<void>;
}

/** The one function that Comlink carries. `path` leads from a `RemoteSession` to a method. Calls are numbered from 1. */
export type Dispatch = (path: string[], parameters: unknown[], callNumber: number) => Promise<unknown>;

export interface Published {
  topicName: string;
  values: Packed;
  sizes: number[];
}

export interface LiveMessages extends Published {
  type: 'messages';
  /** One for each copy, exact names first. */
  matches: { subscriptionId: string; pattern?: string }[];
}

/** Pushed by the engine, in order with its replies. */
export type EngineEvent =
  | { type: 'welcome'; storeId: string; epoch: number; engineId: string }
  | { type: 'topic'; topic: TopicInfo }
  | { type: 'topic-cleared'; topic: TopicRef; heads: Cursor[] }
  | { type: 'topic-destroyed'; topic: TopicRef }
  | { type: 'assignment'; subscriberId: string; assignment: Assignment }
  /** It belongs to the subscriber's next fetch reply, in front of the chunks that the reply has for its channel. */
  | { type: 'chunk'; subscriberId: string; channel: number; chunk: Chunk }
  | { type: 'group-destroyed'; readerId: string }
  | LiveMessages
  | StateEvent
  | MapPartEvent
  /** The session has fallen too far behind. It gets nothing more until it reconnects. */
  | { type: 'cut-off' }
  | { type: 'overflow' }
  | { type: 'probe' }
  | { type: 'journals-wanted' }
  /** The session's record is on the disk. */
  | { type: 'recorded' }
  | { type: 'unreadable'; callNumber: number }
  /** A connection is sent each error that `isOnce` no more than once. */
  | { type: 'error'; error: WireError; isOnce?: boolean };

export function channelOf(orderKey: number, channelCount: number): number {
  return ((orderKey % channelCount) + channelCount) % channelCount;
}

/** The timestamp keeps ids apart should a power cut lose a channel's tail and its offsets be given out again. */
export function elementId(topicId: string, channel: number, offset: number, timestamp: number): string {
  return `${topicId}-${channel}-${offset}-${timestamp}`;
}
