// Telling a slow link from a lost answer. A clock cannot: one large message holds up all behind it, for any time.
import { ignore, settlesWithin, systemTimers, unlessAborted } from '@tabtopics/common/waiting';
import type { Context } from './context.ts';
import { bridgeError } from './errors.ts';

/** For the NATS client, which insists on a timeout and keeps each request until then. */
export const CLIENT_TIMEOUT_MS = 600_000;
/** How long the server may take over a request that has reached it. Longer than between a pull's heartbeats. */
const SERVER_MS = 6000;
const PING_MS = 5000;
const PINGS_BEFORE_REPORT = 6;

/**
 * Waits for the server's answer to something that has been sent, and rejects only once it must have been lost. A pong
 * travels behind all else: the first shows that the request has arrived, and the second that no answer is on its way.
 */
export async function whenAnswered<T>(context: Context, answer: Promise<T>, signal: AbortSignal): Promise<T> {
  const waiting = unlessAborted(answer, signal);
  for (let round = 0; round < 2; round++) {
    if (await settlesWithin(systemTimers, waiting, SERVER_MS)) return waiting;
    await roundTrip(context, waiting);
  }
  return Promise.race([waiting, Promise.reject(new Error('The server did not answer.'))]);
}

/** Resolves at a pong, or when `waiting` settles. A dead link is the client's to find, but the app hears of it sooner. */
async function roundTrip({ connection, settings, reporter }: Context, waiting: Promise<unknown>): Promise<void> {
  const pong = Promise.race([waiting, connection.flush()]);
  for (let count = 1; !(await settlesWithin(systemTimers, pong, PING_MS)); count++) {
    if (count === PINGS_BEFORE_REPORT) {
      const recover = () => reporter.noteRecovery('link');
      void pong.then(recover, recover);
      const message = 'the server has long been silent. The link is dead, or slow with a large message.';
      reporter.noteFailure('link', bridgeError(settings, 'CONNECTION_LOST', message));
    }
    // The client gives each pong to its oldest ping, so another makes up for one that was lost.
    connection.flush().catch(ignore);
  }
}
