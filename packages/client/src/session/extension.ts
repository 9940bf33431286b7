import { invalid } from '@tabtopics/common/checks';
import type { EngineEvent, RemoteSession, Step, TopicError } from '@tabtopics/core/wire';
import type { TopicContext } from '../shared/context.ts';
import type { FullContext } from './context.ts';

/** A part of a session that an entry of its own brings, so that apps which do not use it do not load it. */
export interface Extension {
  onEvent?(event: EngineEvent): void;
  onLost?(): void;
  /** Tells the engine, on a new connection, what is open. */
  resume?(remote: RemoteSession): unknown;
  onSleep?(): void;
  onReset?(error: TopicError): void;
  /** The session is closing in good order. */
  close?(): Promise<unknown>;
  end?(error: TopicError): void;
}

export interface ExtensionContext extends FullContext {
  readonly extensions: Set<Extension>;
  /** The maps. On a new connection they catch up before anything else resumes, since causes come first. */
  state?: { catchUp(remote: RemoteSession): Promise<void> };
  assertActive(): void;
  /** Returns nothing unless it is a handle of this session. */
  findTopic(handle: unknown, mustBeActive: boolean): TopicContext | undefined;
}

export const CONTEXT = Symbol.for('tabtopics.context');

/** The method by which another entry adds a step to a transaction. */
export const TRANSACTION_STEP = Symbol.for('tabtopics.step');
export type AddStep = (owner: ExtensionContext, label: string, step: Step) => void;

/** Throws unless it is an open session. */
export function contextOf(session: unknown, caller: string): ExtensionContext {
  const context = (session as { [CONTEXT]?: ExtensionContext } | undefined)?.[CONTEXT];
  if (!context) throw invalid(`${caller}: session`, 'what connect resolves to', session);
  context.assertActive();
  return context;
}
