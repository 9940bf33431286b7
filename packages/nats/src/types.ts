// The public shapes of `tabtopics/nats`. docs/guides/nats.md is the reference.
import type { DeadLetter, Session, TopicError } from 'tabtopics';

/** What `bridge` joins, and how. */
export interface BridgeOptions<V = unknown> {
  /** The local topic's name. */
  topic: string;
  /** The NATS subject. Wildcards are for `direction: 'down'` only. */
  subject: string;
  /** The stream that holds the subject. It must exist. The bridge never creates or changes a stream. */
  stream: string;
  /** `'up'` sends the topic's values to the stream, and `'down'` publishes the stream's messages locally. */
  direction: 'up' | 'down' | 'both';
  /** Replaces JSON. */
  codec?: Codec<V>;
  /** The topic's ordering key. Without it, a value's channel number travels as its key. */
  orderBy?: (value: V) => string | number;
  /** The topic that keeps what is set aside. Default `nats-dead:<topic>`. */
  deadLetter?: string;
  /** How many values may await JetStream's acknowledgement. Default 256. */
  maxInFlight?: number;
}

/** Turns values into message bodies and back. Throwing from either function sets that value aside. */
export interface Codec<V> {
  /** A string is sent as UTF-8. */
  encode(value: V): Uint8Array | string | Promise<Uint8Array | string>;
  /** Gets a copy of the body, which it may keep. */
  decode(body: Uint8Array): V | Promise<V>;
}

/** How one tab's bridge stands. */
export interface BridgeStatus {
  /** `'active'` in the one tab that does the work, and `'standby'` in the others that are connected. */
  readonly state: 'active' | 'standby' | 'offline' | 'closed';
  /** What the bridge is retrying after, or what closed it. */
  readonly error: TopicError | undefined;
  /** Values that JetStream has acknowledged to this object. */
  readonly sent: number;
  /** Messages that this object has published locally. */
  readonly received: number;
}

/** A dead letter of the bridge. On the way down, its `value` is the message's body. */
export type SetAside = DeadLetter &
  (
    | {
        /** It could not be sent. */
        direction: 'up';
      }
    | {
        /** It could not be decoded or stored. */
        direction: 'down';
        /** The message's body, or `undefined` if that was too large to keep. */
        value: Uint8Array | undefined;
        /** The message's subject. */
        subject: string;
        /** The message's place in the stream. */
        sequence: number;
      }
  );

/** Stream sequences that were removed before this device read them. Both ends are included. */
export interface Gap {
  /** The stream's name. */
  stream: string;
  /** The first missing sequence. */
  from: number;
  /** The last, or `Infinity` when the stream was replaced or rolled back. */
  to: number;
  /** False when the bridge cannot tell whether any of them was on its subject. */
  isCertain: boolean;
}

/** What each event gives its listener. Any but `status` goes to the console if nothing listens. */
export interface BridgeEvents {
  /** The status has changed. */
  status: BridgeStatus;
  /** Something failed. It is given once while it repeats. */
  error: TopicError;
  /** A value could not cross, and is in the dead-letter topic. */
  'set-aside': SetAside;
  /** The stream removed messages before this device read them. */
  gap: Gap;
}

/** One tab's part in joining a topic to a stream. Closing it leaves the connection open, and values collecting. */
export interface Bridge extends Pick<Session, Extract<keyof Session, 'close' | symbol>> {
  /** The group in which values wait to go up. */
  readonly group: string;
  /** The topic that keeps what is set aside. */
  readonly deadLetter: string;
  /** False from the moment that it begins to close. True on standby and offline, unlike the state `'active'`. */
  isActive(): boolean;
  /** The same object until something changes. */
  getStatus(): BridgeStatus;
  /** Returns a function that removes the listener. */
  on<E extends keyof BridgeEvents>(event: E, listener: (detail: BridgeEvents[E]) => void): () => void;
}
