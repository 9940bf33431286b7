// How a session finds the engine. Every release must keep these names and the `seek` and `engine` messages,
// because they are how releases find each other, and find out when they cannot work together.
import type { WireError } from './errors.ts';
import { ENGINE_LEVEL, PROTOCOL_VERSION, type ConnectionId } from './protocol.ts';

export type HostKind = 'shared-worker' | 'tab';

/** The database, and the BroadcastChannel on which sessions and hosts meet. */
export const brokerName = (name: string): string => `tabtopics:${name}`;
/** Held by whoever hosts the engine. */
export const electionLock = (name: string): string => `tabtopics-host:${name}`;
/** Held by the one candidate that replaces an outdated engine. */
export const successorLock = (engineId: string): string => `tabtopics-successor:${engineId}`;
/** A browser reuses a running worker of the same URL and name, even after a deploy has changed the file. */
export const workerName = (name: string): string => `${brokerName(name)}:${PROTOCOL_VERSION}.${ENGINE_LEVEL}`;
/** Held for as long as one engine or session lives. Others wait on it to learn of its end. */
export const lifeLock = (id: string): string => `tabtopics-life:${id}`;
export const connectionChannel = ({ sessionId, linkNumber }: ConnectionId, receiver: 'session' | 'engine'): string =>
  `tabtopics-link:${sessionId}-${linkNumber}:${receiver}`;

export interface Attach extends ConnectionId {
  type: 'attach';
  engineId: string;
  /** The session cannot see the engine's locks, nor the engine its, as happens in Chromium after site data is cleared. */
  isForeign?: boolean;
  /** Its `reconnect.waitMs`, which is how long it lets the database keep the engine waiting. */
  waitMs?: number;
}

export type Announcement =
  | { type: 'engine'; protocol: number; level?: number; engineId: string; hostId: string; host: HostKind }
  | { type: 'starting' }
  | { type: 'failed'; hostId: string; error: WireError };

export type DiscoveryMessage = { type: 'seek'; protocol?: number } | Attach | Announcement;

/** How a candidate may come by the election lock, other than by waiting its turn. */
export interface Takeover {
  shouldSteal?: boolean;
  /** The engine that runs offers less than a session needs. */
  outdatedEngineId?: string;
}

/** To a SharedWorker's port. An `attach` carries the connection's own port. */
export type WorkerRequest =
  { type: 'identify' } | { type: 'withdraw' } | ({ type: 'stand'; name: string } & Takeover) | Attach;

export interface WorkerReply {
  hostId: string;
  level?: number;
}

/** Whether an engine or a worker offers less than this release relies on. The first release names no level. */
export function isOutdated({ level = 1 }: { level?: number }): boolean {
  return level < ENGINE_LEVEL;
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
