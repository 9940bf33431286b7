import { planOf } from './parts.js';

const withState = (parts, ...faultNames) => ({ ...planOf('state', ...faultNames), ...parts });
const NO_FAULTS = withState({});

export const STATE_BUGS = {
  'change-not-mirrored': {
    caught: 'diverged',
    plan: withState({ hasScratch: true }),
    // Only removals, since a mirror that lacks a value would run its updates again for ever.
    tamper({ event }) {
      if (event?.type === 'state') event.changes = event.changes.filter(({ revisions }) => revisions.some(Boolean));
    },
  },
  'reads-not-checked': { caught: 'lost-update', plan: NO_FAULTS, patches: [['revision !== read', 'false']] },
  'only-written-keys-checked': {
    caught: 'unserializable',
    plan: withState({ keyCount: 2 }),
    patches: [
      [
        "step[0] !== 'read'",
        "step[0] !== 'read' || !steps.some(([kind, map, key]) => kind === 'set' && map === step[1] && key === step[2])",
      ],
    ],
  },
  'full-topic-fails-only-the-publish': {
    caught: 'torn',
    saying: /stored in part/,
    plan: withState({ receiptCapacity: 1 }),
    patches: [
      [
        'await this.#takeRoom(steps)',
        "(await this.#takeRoom(steps)) && void steps.splice(steps.findIndex(([kind]) => kind === 'publish'), 1)",
      ],
    ],
  },
  'listeners-hear-map-by-map': {
    caught: 'torn',
    saying: /saw part/,
    plan: NO_FAULTS,
    patches: [['this.#find(change.id)?.change(change)', 'this.#find(change.id)?.change(change), this.refresh()']],
  },
  'commit-not-checked': {
    caught: 'not-once',
    plan: withState({ hasJobs: true, timeoutMs: 2000 }, 'tab hang', 'tab frozen'),
    patches: [['this.#checkCommit(step[1], step[2])', 'undefined']],
  },
  'fence-not-checked': {
    caught: 'unfenced',
    plan: withState({ hasLeader: true, timeoutMs: 2000 }, 'tab hang', 'tab frozen'),
    patches: [['this.#checkFence(step[1])', 'undefined']],
  },
  'messages-sent-before-state': {
    caught: 'acausal',
    plan: NO_FAULTS,
    patches: [
      [
        'this.#audience.announceMaps(this.maps)',
        'this.#sends.splice(0).forEach((send) => send()), this.#audience.announceMaps(this.maps)',
      ],
    ],
  },
  'own-write-uncovered-early': {
    caught: 'went-back',
    plan: { ...NO_FAULTS, durationMs: 200 },
    patches: [['this.early.get(key) === version', 'true']],
  },
  'ephemeral-keys-kept': {
    caught: 'ephemeral',
    plan: withState({ hasScratch: true }, 'tab crash'),
    patches: [['ownerId !== undefined && isGone(ownerId)', 'false']],
  },
};
