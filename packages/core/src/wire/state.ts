// What a session and the engine say to each other about maps, transactions and leaders.
import type { WireError } from './errors.ts';
import type { Durability, TopicRef } from './model.ts';
import type { Packed } from './values.ts';

export interface MapRef {
  name: string;
  /** Random, and new each time that the name is created. */
  id: string;
}

/** With an `id`, only that map will do. Otherwise it is created if need be. An empty `id` leaves a stored durability as it is. */
export interface MapSpec {
  name: string;
  id?: string;
  durability?: Durability;
  /** If there is no map of this name, none is created. */
  mustExist?: true;
  /** A full disk has kept its record in one engine's memory. The `id` may have ended with that engine, so the name will do. */
  isUnsaved?: boolean;
}

/** A map that a session has open, with what it takes to make it again. */
export type OpenMap = MapSpec & MapRef;

/** One stored map, as `listMaps` gives it. */
export interface MapInfo {
  /** What `openMap` takes. */
  name: string;
  /** What its values outlast. */
  durability: Durability;
}

/** A member's hold on one channel of a group. */
export interface Lease {
  topic: TopicRef;
  readerId: string;
  subscriberId: string;
  channel: number;
  lease: number;
}

export interface ValueTraits {
  expiryMs?: number;
  ephemeral?: boolean;
  hasBlob?: boolean;
}

/** A value of the same session that had no revision yet: its batch's sequence number, and its index there. */
export type UnansweredValue = [sequence: number, index: number];

/** Values that must still be stored. */
export interface StoredValues {
  topic: TopicRef;
  channel: number;
  offsets: number[];
  /** It must not have committed them. */
  group?: string;
  /** Nor may they have been open to a member of that group that does not claim values. */
  isGuarded?: boolean;
}

/** `map` is an index in the batch's `maps`, and `index` one in its `values`. Revision 0 stands for no value. */
export type Step =
  | [kind: 'read', map: number, key: string, revision: number | UnansweredValue]
  | [kind: 'expect', map: number, key: string, revision: number]
  | [kind: 'set', map: number, key: string, index: number, traits?: ValueTraits]
  | [kind: 'delete', map: number, key: string]
  | [kind: 'clear', map: number]
  | [kind: 'publish', topic: TopicRef, orderKey: number, index: number, cost: number]
  | [kind: 'commit', lease: Lease, offset: number]
  | [kind: 'fence', lease: Lease]
  | [kind: 'require' | 'remove', values: StoredValues];

/** What every batch has. A sequence number counts a publisher's values, or a session's writes. */
export interface Sequenced {
  /** That of the first in the batch. */
  sequence: number;
  /** The sender has had its answer for every lower sequence number. */
  settledBefore: number;
  /** Its first connection, if the page has slept since. The engine may have stored it, given the page up and forgotten it. */
  sleptAfterLink?: number;
  values: Packed;
  sizes: number[];
}

/** A session's writes to maps, and its transactions, in call order. Each is stored whole or not at all. */
export interface StateBatch extends Sequenced {
  maps: OpenMap[];
  writes: Step[][];
  topic?: undefined;
  dedupeKeys?: undefined;
}

export interface StateReceipt {
  sequence: number;
  /** How many writes were settled, from the front. The next must be made again, since what it read has changed. */
  count: number;
  /** A value's revision is this plus its index. */
  revision: number;
  /** By index in the batch. */
  failures?: Record<number, WireError>;
}

export interface MapChanges {
  id: string;
  keys: string[];
  /** For each key. One of 0 was removed, and has no place in `values`. */
  revisions: number[];
  values: Packed;
  isUnsaved?: boolean;
}

/** Part of a map's contents. Parts take effect together, with the `state` event that follows them. */
export interface MapPartEvent extends MapChanges {
  type: 'map-part';
}

/** All that one stored transaction means for a session's maps. It comes before any other event that follows from it. */
export interface StateEvent {
  type: 'state';
  changes: MapChanges[];
  /** Maps that hold just the parts sent since the last such event. */
  loaded: OpenMap[];
  destroyedIds: string[];
  receipts: StateReceipt[];
  /** To be acknowledged. */
  bytes: number;
}

export interface RemoteMaps {
  /** Resolves after a `state` event that loads the maps not yet watched, and repeats the receipts of the batches sent as `writerId`. */
  watch(specs: MapSpec[], writerId: string): Promise<void>;
  unwatch(map: MapRef): Promise<void>;
  destroy(map: MapRef): Promise<void>;
  list(): Promise<MapInfo[]>;
  acknowledge(bytes: number): Promise<void>;
}

/** An election is a group of a topic with one channel, whose owner leads. */
export interface Candidacy {
  id: string;
  name: string;
  /** Absent for the topic that elections share. */
  topic?: TopicRef;
  timeoutMs: number;
  isPreferred: boolean;
}

/** One election, as `listLeaders` gives it. */
export interface LeaderInfo {
  /** What `runAsLeader` takes. */
  name: string;
  /** The `Session.id` of the leader. */
  sessionId: string;
  /** The leader's `leadership.term`. */
  term: number;
  /** How many stand in the election, the leader included. */
  candidates: number;
}

export interface RemoteElections {
  /** Joins, or changes `isPreferred`. The candidate hears how it stands by `assignment` events, the first before this resolves. */
  stand(candidacy: Candidacy): Promise<Pick<Lease, 'topic' | 'readerId'>>;
  resign(candidacy: Candidacy): Promise<void>;
  list(): Promise<LeaderInfo[]>;
}
