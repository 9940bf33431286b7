import { ignore, unlessAborted } from '@tabtopics/common/waiting';
import type { NamedTopic } from 'tabtopics';
import { Condition, withScope } from './scope.ts';

/** Far less than it takes to lose the seat. */
const FRESH_ANSWER_MS = 2000;

/** One spell as the working tab. */
export interface Term {
  signal: AbortSignal;
  /** Resolves if the seat is still held. A tab that has been hung may have messages to handle before it hears. */
  confirm(): Promise<void>;
}

/**
 * Joins a group on a topic of one channel, and runs `work` once this member owns that channel. Resolves, having left
 * the group, when the channel has been taken away and the work has ended.
 */
export function serveOneTerm(
  home: NamedTopic<null>,
  group: string,
  parent: AbortSignal,
  onJoined: () => void,
  work: (term: Term) => Promise<unknown>,
): Promise<void> {
  return withScope(parent, async (scope) => {
    const { signal } = scope;
    const unseated = Symbol('unseated');
    const assignment = new Condition();
    let working: Promise<unknown> | undefined;
    const stepDown = async (channels: number[]) => {
      if (!channels.includes(0)) return;
      scope.abort(unseated);
      await working?.catch(ignore);
    };
    const seat = await home.createSubscriber({
      group,
      onChannelsAssigned: () => assignment.notify(),
      onChannelsRevoked: stepDown,
      onChannelsLost: stepDown,
    });

    // A waiting receive is the member's sign of life, and fails when the member does.
    const stayAlive = async () => {
      for (;;) await seat.receive({ signal });
    };
    stayAlive().catch((error: unknown) => scope.abort(error));

    async function confirm(): Promise<void> {
      for (let askedAtMs = -Infinity; Date.now() - askedAtMs > FRESH_ANSWER_MS;) {
        askedAtMs = Date.now();
        await unlessAborted(seat.heartbeat(), signal);
      }
      signal.throwIfAborted();
    }

    try {
      onJoined();
      await assignment.until(() => seat.getChannels().includes(0), signal);
      await (working = work({ signal, confirm }));
      signal.throwIfAborted();
    } catch (error) {
      if (error !== unseated) throw error;
    } finally {
      await seat.close();
    }
  });
}
