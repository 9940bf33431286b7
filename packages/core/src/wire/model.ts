// The parts of the public API that the engine also reads or writes.

/** MongoDB query syntax, such as `{ total: { $gte: 100 }, 'user.plan': 'pro' }`. */
export type Filter = object;

/** A dotted path, or a map of output field to path. */
export type Extractor = string | Record<string, string>;

export interface Selection {
  filter?: Filter;
  convert?: Extractor;
}

/** What stored values outlast: a power cut, a closed or crashed browser, or only the running engine. */
export type Durability = 'strict' | 'relaxed' | 'none';

/** How a commit went. Only `'rejected'` is a failure: the position is unread, or the channel is not this member's. */
export type CommitStatus = 'committed' | 'already-committed' | 'rejected' | 'unowned' | 'nothing-to-commit';

/** A topic's stored config. `capacity` and `expiryMs` are `Infinity` when there is no limit. */
export interface TopicSettings {
  /** How many ordered channels it has. */
  channelCount: number;
  /** The cost at which a channel starts a new page. */
  pageCapacity: number;
  /** What a value costs. `'custom'` stands for a function in the publishing tab. */
  elementCalculator: 'binary' | 'fixed' | 'custom';
  /** The cost at which the topic is full. */
  capacity: number;
  /** How long a value is kept at most. */
  expiryMs: number;
  /** Whether it keeps values that nobody needs. */
  retainConsumed: boolean;
  /** What its values outlast. */
  durability: Durability;
  /** How long a group member may be idle. */
  subscriberTimeoutMs: number;
  /** Whether a member may commit in a channel that it does not own. */
  allowUnownedCommits: boolean;
}

/** What `getStats` gives. */
export interface Stats {
  /** The size of all stored values, before the browser's overhead and compression. */
  bytes: number;
  /** One for each topic. */
  topics: TopicStats[];
}

/** One topic's size and readers. */
export interface TopicStats {
  /** The topic's name. */
  name: string;
  /** Its stored settings. */
  config: TopicSettings;
  /** How many values it holds. */
  messages: number;
  /** Their size. */
  bytes: number;
  /** What counts against `capacity`, in the element calculator's units. */
  units: number;
  /** How many subscribers are in no group. */
  directSubscribers: number;
  /** One for each channel. */
  channels: ChannelStats[];
  /** One for each group. */
  groups: GroupStats[];
}

/** One channel's size. */
export interface ChannelStats {
  /** Its number, from 0. */
  channel: number;
  /** How many values it holds. */
  messages: number;
  /** Their size. */
  bytes: number;
  /** How many pages they span. */
  pages: number;
}

/** One group's backlog and members. */
export interface GroupStats {
  /** The group's name. */
  name: string;
  /** Values that the group has yet to commit. */
  lag: number;
  /** The lag in each channel. */
  lagByChannel: number[];
  /** Its members, in every tab. */
  members: MemberStats[];
  /** For each channel, the `id` of the member that owns it. */
  owners: (string | null)[];
}

/** One member of a group. */
export interface MemberStats {
  /** The member's `Subscriber.id`. */
  id: string;
  /** The `Session.id` of its tab. */
  sessionId: string;
  /** The channels that it owns. */
  channels: number[];
}

/** What `consume` puts in a dead-letter topic: a value, why it failed, and where it came from. */
export interface DeadLetter<V = unknown> {
  /** As it was published, unconverted. */
  value: V;
  /** What the last attempt threw. The name is `'Interrupted'` if it never finished. */
  error: {
    /** The error's name. */
    name: string;
    /** Its message, cut to 2,048 characters. */
    message: string;
  };
  /** How many were made. */
  attempts: number;
  /** The failed element's `id`. */
  id: string;
  /** The topic that it came from. */
  topic: string;
  /** `null` for a direct subscriber. */
  group: string | null;
  /** Its channel there. */
  channel: number;
  /** When it was stored there. */
  timestamp: number;
}

export interface TopicRef {
  name: string;
  /** Random, and new each time that the name is created. */
  id: string;
}
