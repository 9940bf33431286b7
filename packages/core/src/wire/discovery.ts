// How a session finds the engine. Every release must keep these names and the `seek` and `engine` messages,
// because they are how releases that cannot work together find that out.
import type { WireError } from './errors.ts';
import type { ConnectionId } from './protocol.ts';

export type HostKind = 'shared-worker' | 'tab';

/** The database, and the BroadcastChannel on which sessions and hosts meet. */
export const brokerName = (name: string): string => `tabtopics:${name}`;
/** Held by whoever hosts the engine. */
export const electionLock = (name: string): string => `tabtopics-host:${name}`;
/** Held for as long as one engine or session lives. Others wait on it to learn of its end. */
export const lifeLock = (id: string): string => `tabtopics-life:${id}`;
export const connectionChannel = ({ sessionId, linkNumber }: ConnectionId, receiver: 'session' | 'engine'): string =>
  `tabtopics-link:${sessionId}-${linkNumber}:${receiver}`;

export interface Attach extends ConnectionId {
  type: 'attach';
  engineId: string;
  /** The session cannot see the engine's locks, nor the engine its, as happens in Chromium after site data is cleared. */
  isForeign?: boolean;
}

export type Announcement =
  | { type: 'engine'; protocol: number; engineId: string; hostId: string; host: HostKind }
  | { type: 'starting' }
  | { type: 'failed'; hostId: string; error: WireError };

export type DiscoveryMessage = { type: 'seek'; protocol?: number } | Attach | Announcement;

/** To a SharedWorker's port. An `attach` carries the connection's own port. */
export type WorkerRequest =
  { type: 'identify' } | { type: 'withdraw' } | { type: 'stand'; name: string; shouldSteal: boolean } | Attach;

export interface WorkerReply {
  hostId: string;
}

/** The part of MessagePort and BroadcastChannel that a connection needs. */
export interface Endpoint {
  postMessage(message: unknown): void;
  addEventListener(type: 'message', listener: (event: { data: unknown }) => void): void;
  removeEventListener(type: 'message', listener: (event: { data: unknown }) => void): void;
  /** Called in place of a message that holds a value which cannot be rebuilt on this side. */
  onmessageerror?: ((event: never) => void) | null;
  start?(): void;
  /** Present where a message that is already on its way would evict a page from the back/forward cache. */
  stopReceiving?(): void;
  close(): void;
}
