import type { CloseAction } from '@tabtopics/common/lifetime';
import type { Durability, Extractor, Filter } from '@tabtopics/core/wire';

/** Present where the runtime has `Symbol.asyncDispose`, and typed where the compiler's `lib` does. */
type Disposal = SymbolConstructor extends { asyncDispose: infer S extends symbol }
  ? Record<S, () => Promise<void>>
  : unknown;

/** Whatever can be closed, by a call or by `await using`. */
export type Closeable = Disposal & {
  /** Finishes work under way, then closes. Closing twice is harmless. */
  close(): Promise<void>;
  /** False from the moment that closing begins. */
  isActive(): boolean;
  /** Runs `action` once this has closed, with the error that closed it, or `undefined` after an ordinary close. */
  onClose(action: CloseAction): void;
};

declare const opaque: unique symbol;

/** A place in one channel. It survives JSON and structured clone; compare two with `comparePositions`. */
export interface Position {
  /** Only tabtopics makes positions. */
  readonly [opaque]: 'Position';
}

/** Lets a fast producer, or a caller of many `receive`s, hold back. */
export interface FlowControl {
  /** A publisher's unsettled publishes, or a subscriber's waiting receives. */
  readonly backlog: number;
  /** Sends whatever is waiting to form a batch. */
  flush(): void;
  /** True when the backlog is excessive. Only then is `onNormal` called, once, later. */
  checkBacklog(onNormal?: () => void): boolean;
  /** Waits for the present backlog to settle. False on timeout. */
  drainBacklog(timeoutMs?: number): Promise<boolean>;
}

/** What a group's members are given. It is stored with the group. */
export interface GroupOptions {
  /** Only values that match this query. */
  filter?: Filter;
  /** Only this part of each value. */
  convert?: Extractor;
}

/** A topic's settings. Those given replace the stored ones, in every tab. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a mapping's calculators each take their own type
export interface TopicConfig<V = any> {
  /** How many ordered channels the topic has. Only ever grows. Default 17. */
  channelCount?: number;
  /** Groups that exist from the topic's creation, so that they miss nothing. */
  subscriberGroups?: (
    | string
    | ({
        /** The group's name. */
        name: string;
      } & GroupOptions)
  )[];
  /** The cost at which a channel starts a new page, in the calculator's units. Default 1 MiB. */
  pageCapacity?: number;
  /** What a value costs: its bytes (the default), 1, or what a function in the publishing tab says. */
  elementCalculator?: 'binary' | 'fixed' | ((value: V) => number);
  /** The topic is full at this cost, in the calculator's units. `Infinity`, the default, removes a stored limit. */
  capacity?: number;
  /** A value is dropped this long after it was stored, read or not. `Infinity`, the default, removes a stored limit. */
  expiryMs?: number;
  /** Keep values that nobody needs, and start new subscribers and groups at the oldest. Default false. */
  retainConsumed?: boolean;
  /** What stored values outlast. Default `'relaxed'`. `'none'` keeps them in the engine's memory only. */
  durability?: Durability;
  /** How long a group member may be idle before it loses its channels. Default 300,000. */
  subscriberTimeoutMs?: number;
  /** Let a member commit in a channel that it does not own. Default false. */
  allowUnownedCommits?: boolean;
}
