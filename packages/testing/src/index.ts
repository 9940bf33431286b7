import type { ConnectOptions, Session } from '@tabtopics/client/api';
import { DEFAULT_NAME, TopicSession, checkConnectOptions } from '@tabtopics/client/internal';
import { logError } from '@tabtopics/common/callbacks';
import { closedError } from '@tabtopics/common/lifetime';
import { lifetimeOf } from '@tabtopics/common/resource';
import { offerStandIn } from '@tabtopics/common/stand-in';
import { browserRuntime } from '@tabtopics/platform';
import { MemoryBroker } from './broker.ts';
import { completeEnvironment } from './environment.ts';

export * from '@tabtopics/client/api';

completeEnvironment();
offerStandIn(connect);

const brokers = new Map<string, MemoryBroker>();
const sessions = new Set<TopicSession>();

/**
 * Opens a session on an engine in memory. Sessions of one name share it, as tabs do, and its data lasts until `reset`.
 * `host` and `workerUrl` are accepted and have no effect.
 */
export async function connect(options: ConnectOptions = {}): Promise<Session> {
  // A runner may keep this module and give each test file a new environment.
  completeEnvironment();
  checkConnectOptions(options, 'connect: options');
  const { name = DEFAULT_NAME } = options;
  const broker = brokers.get(name) ?? new MemoryBroker(browserRuntime);
  brokers.set(name, broker);
  const session = await TopicSession.open(options, {
    ...browserRuntime,
    elapsedMs: () => performance.now(),
    random: Math.random,
    // There is no page to keep responsive, and a real task would slip past fake timers.
    yieldTask: () => Promise.resolve(),
    threadKey: Math.floor(Math.random() * 2 ** 30),
    logError,
    createTransport: (sessionId) => broker.createTransport(sessionId),
  });
  sessions.add(session);
  session.onClose(() => sessions.delete(session));
  if (brokers.get(name) !== broker) closeForReset(session);
  return session;
}

/** Closes every session without waiting for its work, and forgets all data. Call it after each test. */
export async function reset(): Promise<void> {
  brokers.clear();
  for (const session of sessions) closeForReset(session);
}

function closeForReset(session: TopicSession): void {
  lifetimeOf(session).end(closedError('This session was closed by reset.'));
}
