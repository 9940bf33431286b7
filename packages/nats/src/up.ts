// Local values to the stream.
import { DiscardPolicy, RetentionPolicy, type StreamConfig } from '@nats-io/jetstream';
import { settlesWithin, systemTimers, unlessAborted } from '@tabtopics/common/waiting';
import { whenAnswered } from './answers.ts';
import type { Context } from './context.ts';
import { bridgeError } from './errors.ts';
import { Pipeline } from './pipeline.ts';
import { withScope } from './scope.ts';
import { Sender } from './sender.ts';
import { checkStream } from './stream.ts';

const RECEIVE_VALUES = 256;
const DRAIN_TIMEOUT_MS = 5000;
/** Settings can change under a running bridge, and some changes make the stream drop what it acknowledges. */
const SETTINGS_FRESH_MS = 30_000;

/**
 * Forwards values until `parent` aborts, something fails or the stream's settings change. `online` must abort when the
 * connection drops, and `parent` with it: the client discards what it had not sent, so a later value would pass those.
 * The next call starts again at the commit.
 */
export function sendUp(context: Context, parent: AbortSignal, online: AbortSignal): Promise<void> {
  return withScope(parent, async (scope) => {
    const { signal } = scope;
    const { topic, settings, reporter } = context;
    const { group } = settings;
    const config = await readStreamConfig(context, signal);
    let lookedAtMs = Date.now();
    if (!(await topic.getSubscriberGroups()).has(group)) {
      throw bridgeError(settings, 'DESTROYED', `group "${group}" was destroyed. Call bridge to create it again.`);
    }
    if (!(await topic.getRemainingMessages(group))) reporter.noteRecovery('up');
    const subscriber = await topic.createSubscriber({ group });

    const abandoned = new AbortController();
    // A full stream that refuses new messages may have room for the next one, so there they go one at a time.
    const pipeline = new Pipeline(config.discard === DiscardPolicy.New ? 1 : settings.maxInFlight, {
      async commit(positions) {
        await subscriber.commit(positions);
        reporter.count('sent', sender.takeAckCount());
        if (!signal.aborted) reporter.noteRecovery('up');
      },
      watch: (outcomes) => whenAnswered(context, outcomes, abandoned.signal),
      onFailure(error) {
        abandoned.abort();
        scope.abort(error);
      },
    });
    const sender = new Sender(context, config, pipeline, signal);

    try {
      for (;;) {
        const elements = await subscriber.receive(RECEIVE_VALUES, { signal });
        // A stream with interest retention may have lost its last consumer.
        if (config.retention === RetentionPolicy.Interest || Math.abs(Date.now() - lookedAtMs) > SETTINGS_FRESH_MS) {
          if (JSON.stringify(await readStreamConfig(context, signal)) !== JSON.stringify(config)) return;
          lookedAtMs = Date.now();
        }
        for (const element of elements) {
          if (!pipeline.hasRoom) await pipeline.changes.until(() => pipeline.hasRoom, signal);
          const encoding = sender.forward(element);
          if (encoding) await encoding;
        }
      }
    } finally {
      // Each acknowledgement that is waited for is a value that need not be sent twice.
      const drained = pipeline.changes.until(() => pipeline.isEmpty, abandoned.signal);
      await settlesWithin(systemTimers, unlessAborted(drained, online), DRAIN_TIMEOUT_MS);
      abandoned.abort();
      await pipeline.flush();
      await subscriber.close();
    }
  });
}

async function readStreamConfig(context: Context, signal: AbortSignal): Promise<StreamConfig> {
  const stream = await whenAnswered(context, context.manager.streams.info(context.settings.stream), signal);
  checkStream(context.settings, 'up', stream);
  return stream.config;
}
