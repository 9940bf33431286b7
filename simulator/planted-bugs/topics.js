import { dropRecords, editWrites, planOf } from './parts.js';

const PLAIN_TOPIC = { durability: 'relaxed', expiryMs: undefined, seeks: false, clears: false, destroys: false };
/** Topics with one group, and with none of the features that excuse a loss, apart from those given. */
const withTopics = (features, ...faultNames) => ({
  ...planOf('topics', ...faultNames),
  everyTopic: { ...PLAIN_TOPIC, groupCount: 1, ...features },
});
const withFaults = (...faultNames) => withTopics({}, ...faultNames);
const NO_FAULTS = withFaults();

const editReads = (edit) => (message, random) => message.value?.reads?.forEach((read) => edit(read, random));

export const TOPIC_BUGS = {
  'ack-before-commit': {
    caught: 'lost',
    plan: withFaults('engine crash before a write lands'),
    wrapStore: (store) => ({ ...store, write: async (changes) => void store.write(changes).catch(() => {}) }),
  },
  'no-fence': { caught: 'conflict', plan: withFaults('engine deposed'), skipsFence: true },
  'sequence-not-stored': {
    caught: 'duplicate',
    plan: withFaults('engine crash after a write lands'),
    wrapStore: dropRecords(({ value }) => value?.kind === 'publisher'),
  },
  'dedupe-keys-not-stored': {
    caught: 'duplicate',
    plan: withFaults('engine crash'),
    wrapStore: dropRecords(({ key }) => key?.[0] === 'dedupe'),
  },
  'commits-forgotten-on-handover': {
    caught: 'duplicate',
    plan: NO_FAULTS,
    tamper: ({ event }) => event?.assignment?.grants.forEach((grant) => (grant.cursor = 0)),
  },
  'stored-but-reported-failed': {
    caught: 'failed-read',
    plan: NO_FAULTS,
    tamper(message, random) {
      if (!message.value?.starts || !random.chance(0.1)) return;
      const error = { code: 'STORAGE_FAILED', message: 'Planted.' };
      Object.assign(message, { type: 'HANDLER', name: 'throw', value: { isError: false, value: error } });
    },
  },
  'chunk-dropped': {
    caught: 'skipped',
    plan: NO_FAULTS,
    tamper: editReads(({ chunks }, random) => random.chance(0.1) && chunks.shift()),
  },
  'chunks-reversed': { caught: 'reordered', plan: NO_FAULTS, tamper: editReads(({ chunks }) => chunks.reverse()) },
  'channel-granted-to-all': {
    caught: 'two-owners',
    plan: NO_FAULTS,
    tamper({ event }) {
      const grants = event?.assignment?.grants;
      if (grants?.every(({ channel }) => channel)) grants.push({ channel: 0, lease: 0, cursor: 0, isRevoked: false });
    },
  },
  'timestamp-not-stored': {
    caught: 'timestamp',
    plan: withFaults('clock jump', 'engine crash'),
    wrapStore: editWrites((changes) =>
      changes.map(({ value, ...rest }) =>
        value ? { ...rest, value: value.kind === 'log' ? { ...value, lastTimestamp: 0 } : value } : rest,
      ),
    ),
  },
  'reply-swallowed': {
    caught: 'unsettled',
    plan: NO_FAULTS,
    tamper: (message, random) => message.value?.starts && random.chance(0.05) && 'drop',
  },
  'segments-never-removed': {
    caught: 'undrained',
    saying: /segments/,
    plan: NO_FAULTS,
    wrapStore: dropRecords(({ remove }) => remove?.from[0] === 'segment'),
  },

  'peek-drops-the-value-in-hand': {
    caught: 'skipped',
    plan: withTopics({ expiryMs: 600, peeks: true, channelCount: 1, everyGroup: { isConsuming: true } }),
    // A `peek` removed the expired value that was being handled, and finishing that then removed the one behind it.
    patches: [
      [
        'this.#open(channel, channel.inHand, true)',
        'this.#open(channel, channel.inHand, true) ?? void (channel.dropped = channel.inHand)',
      ],
      [
        'this.#progress.noteHandled(channel)',
        `channel.dropped === value && channel.next && (channel.pickUp(channel.next), channel.finish(channel.inHand)),
        this.#progress.noteHandled(channel)`,
      ],
    ],
  },
  'epoch-reused': {
    caught: 'conflict',
    plan: withTopics({ durability: 'none' }, 'engine start on a full disk', 'engine crash'),
    wrapStore: (store) => ({ ...store, saveEpoch: undefined }),
  },
  'journal-dropped-on-a-full-disk': {
    caught: 'lost',
    saying: /closing page/,
    plan: withTopics({ maxValues: Infinity }, 'tab reloaded on a full disk'),
    patches: [['PASSING_FAILURES.some((code) => hasCode(failure, code))', 'false']],
  },
  'seek-goes-to-the-head': {
    caught: 'reordered',
    saying: /sought past/,
    plan: withTopics({ seeks: true }),
    patches: [['Math.min(wanted, tail.offset)', '0']],
  },
  'clear-not-announced': {
    caught: 'resurrected',
    saying: /cleared/,
    plan: withTopics({ clears: true }),
    tamper: ({ event }) => event?.type === 'topic-cleared' && 'drop',
  },
  'destroy-ignored': {
    caught: 'resurrected',
    saying: /destroyed/,
    plan: withTopics({ destroys: true }),
    patches: [['tx.destroy(draft)', 'undefined']],
  },
  'prefetched-values-never-expire': {
    caught: 'resurrected',
    saying: /expired/,
    plan: withTopics({ expiryMs: 200 }),
    patches: [['this.expiresInMs(fetched.timestamp) <= 0', 'false']],
  },
  'values-expire-early': {
    caught: 'skipped',
    plan: withTopics({ expiryMs: 1000 }),
    patches: [['nowMs - topic.record.settings.expiryMs', 'nowMs - topic.record.settings.expiryMs / 10']],
  },
  'expiry-waits-for-the-clock': {
    caught: 'undrained',
    saying: /segments/,
    plan: withTopics({ expiryMs: 1000, everyGroup: { isAbandoned: true, isFiltered: false } }, 'clock jump'),
    patches: [['nowMs >= topic.log.lastTimestamp', 'true']],
  },
  'new-channels-not-read': {
    caught: 'lost',
    saying: /direct/,
    plan: withTopics({ groupCount: 0 }),
    patches: [['settings.channelCount === stored.channelCount', 'true']],
  },
  'capacity-ignored': {
    caught: 'overfull',
    plan: withTopics({ maxValues: 2 }),
    patches: [['await findRoom(tx, draft, sum(costs), sum(sizes))', '{ units: Infinity, bytes: Infinity }']],
  },
  'live-message-dropped': {
    caught: 'lost',
    saying: /never heard/,
    plan: { ...NO_FAULTS, isLive: true },
    tamper: ({ event }, random) => event?.type === 'messages' && random.chance(0.1) && 'drop',
  },
  'copies-not-counted': {
    caught: 'miscounted',
    plan: { ...NO_FAULTS, isLive: true },
    tamper: ({ value }) => value?.copies && value.copies--,
  },
};
