import type { TopicError, TopicInfo, TopicRef } from '@tabtopics/core/wire';
import type { TopicMappings } from './topic-config.ts';
import type { Connection } from '../connection/connection.ts';
import type { Pacer } from './pacer.ts';
import type { Platform } from '../connection/platform.ts';

/** What a session shares with the objects that it makes. */
export interface SessionContext {
  readonly platform: Platform;
  readonly connection: Connection;
  readonly pacer: Pacer;
  readonly mappings: TopicMappings;
  /** Emits the session's `error` event. */
  report(error: TopicError): void;
}

/** What a topic's handle shares with its publishers and subscribers. */
export interface TopicContext<Handle = unknown> {
  readonly handle: Handle;
  readonly ref: TopicRef;
  /** Kept current by the engine's events. */
  settings: TopicInfo['settings'];
  calculator: ((value: unknown) => number) | undefined;
  /** Fixed when the topic is first opened, so that a tab's order outlasts the topic's growth. */
  readonly threadChannel: number;
  /** `destroy` has been called, so `getTopic` must not give this handle. */
  isDoomed: boolean;
  /** Throws unless it is one of the topic's channels. */
  checkChannel(channel: unknown): void;
  /** Names an argument in an error. */
  label(argument: string): string;
}
