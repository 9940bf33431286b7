import { planOf } from './parts.js';

const PLAIN = { replaces: false, delays: false, expires: false, forces: false };
const withOutbox = (parts, ...faultNames) => ({ ...planOf('outbox', ...faultNames), ...PLAIN, ...parts });

export const OUTBOX_BUGS = {
  'sent-before-claimed': {
    caught: 'cancel-lied',
    plan: withOutbox({ isKeyed: true, durationMs: 3000, actionCount: 70, faultCount: 4 }, 'writes failing'),
    patches: [['this.#claim.until < end || this.#failureOf(sending.batch[0]!)', 'false']],
  },
  'claim-forgotten-at-handover': {
    caught: 'cancel-lied',
    plan: withOutbox({ lossChance: 0.3, isKeyed: false }, 'tab crash'),
    patches: [['this.#tried = claimed', 'this.#tried = 0']],
  },
  'outage-counts-as-sent': {
    caught: 'lost',
    plan: withOutbox({ lossChance: 0.3 }),
    patches: [
      [
        'await this.#takeReport(sending.batch, report, controller.signal.aborted)',
        `await this.#takeReport(sending.batch, report.failure?.isOutage ? { results: [{}] } : report, controller.signal.aborted)`,
      ],
    ],
  },
  'redrive-takes-a-new-id': {
    caught: 'duplicate',
    plan: withOutbox({ redrives: true, poisonChance: 0.2 }),
    patches: [['{ id: idOf(letter), enqueuedAt: enqueuedAtOf(letter), ...(replaceKey && { replaceKey }) }', '{}']],
  },
  'dead-letter-not-replaced': {
    caught: 'wrong-outcome',
    saying: /replaces it/,
    plan: withOutbox({ replaces: true, redrives: false, poisonChance: 0.5, durationMs: 8000 }),
    patches: [['removeLetters(store, [ref], () => outcome)', 'true']],
  },
  'on-sent-skipped-for-a-repeat': {
    caught: 'not-once',
    plan: withOutbox({ hasOnSent: true }),
    patches: [['this.#runOnSent(tx, item)', 'attempts === 1 && this.#runOnSent(tx, item)']],
  },
  'delay-ignored': {
    caught: 'mistimed',
    plan: withOutbox({ delays: true }),
    patches: [['fromMs + delayMs', 'fromMs']],
  },
};
