import type { Claims } from './claims.ts';
import type { Journals } from './journals.ts';
import type { Liveness } from './liveness.ts';
import type { Mirrors } from './mirrors.ts';
import type { Presence } from './presence.ts';
import type { StoredReader } from './stored-reader.ts';
import type { Subscriptions } from './subscriptions.ts';
import type { Watchers } from './watchers.ts';

/** What the endpoints of all connections share. None of it changes stored state: that takes a command. */
export interface Services {
  readonly stored: StoredReader;
  readonly presence: Presence;
  readonly journals: Journals;
  readonly liveness: Liveness;
  readonly subscriptions: Subscriptions;
  readonly mirrors: Mirrors;
  readonly claims: Claims;
  /** Woken when a topic gets values, and when it has room. */
  readonly valueWatchers: Watchers;
  readonly roomWatchers: Watchers;
}
