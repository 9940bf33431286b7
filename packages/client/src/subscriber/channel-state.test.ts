import { pack } from '@tabtopics/core/wire';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ChannelQueue } from './channel-queue.ts';
import { ChannelState } from './channel-state.ts';

const SEARCH = { seed: 1, numRuns: 300 };

function createChannel(total = { bytes: 0 }) {
  return new ChannelState({ channel: 0, lease: 1, cursor: 0, isRevoked: false }, total);
}

/** Each value is its offset as text. */
function chunkOf(offsets) {
  return { values: pack(offsets.map(String)), bytes: 10, offsets, timestamps: 5, count: offsets.length };
}

/** The channel beside a plain list of the offsets that are still to be delivered. */
class Model {
  total = { bytes: 0 };
  channel = createChannel(this.total);
  buffered = [];
  fetched = 0;
  committed = 0;
  hand;
  /** Every value that has been in hand and no longer is. */
  stale = [];
  fetch;
  fetchCount = 0;

  get received() {
    return this.hand?.offset ?? this.buffered[0] ?? this.fetched;
  }

  dropHand() {
    if (this.hand) this.stale.push(this.hand);
    this.hand = undefined;
  }

  dropBuffer(next) {
    this.buffered = [];
    this.fetched = next;
    if (this.fetch) this.fetch.isOutdated = true;
  }
}

const MOVES = {
  beginFetch(model) {
    const number = ++model.fetchCount;
    model.fetch = { number, from: model.channel.beginFetch(number) };
    expect(model.fetch.from).toBe(model.fetched);
  },
  fill(model, pick) {
    if (!model.fetch) MOVES.beginFetch(model);
    const { number, from, isOutdated } = model.fetch;
    // The bits of `pick` are the values that the engine's filter lets through.
    const [first, second] = [
      [0, 1, 2],
      [3, 4],
    ].map((part) => part.filter((bit) => (pick >> bit) & 1).map((bit) => from + bit));
    const chunks = [first, second].filter(({ length }) => length).map(chunkOf);
    expect(model.channel.fill(number, { channel: 0, next: from + 5, chunks })).toBe(!isOutdated);
    model.fetch = undefined;
    if (isOutdated) return;
    model.buffered.push(...first, ...second);
    model.fetched = from + 5;
  },
  skip({ channel, buffered }) {
    if (buffered.shift() !== undefined) channel.skip(channel.next);
  },
  take({ channel, buffered, hand }) {
    if (!hand && buffered.shift() !== undefined) channel.take(channel.next);
  },
  pickUp(model) {
    if (model.hand || model.buffered.shift() === undefined) return;
    model.channel.pickUp((model.hand = model.channel.next));
    model.channel.show(model.hand);
  },
  finish(model) {
    if (!model.hand) return;
    expect(model.channel.finish(model.hand)).toBe(true);
    model.committed = Math.max(model.committed, model.hand.offset + 1);
    model.dropHand();
  },
  putBack(model) {
    if (!model.hand) return;
    expect(model.channel.putBack(model.hand)).toBe(true);
    model.buffered.unshift(model.hand.offset);
    model.dropHand();
  },
  comeLate({ channel, stale }) {
    for (const value of stale) {
      const attempt = { offset: value.offset, count: 1 };
      expect(channel.recordAttempt(value, attempt) || channel.finish(value) || channel.putBack(value)).toBe(false);
    }
  },
  commit(model, pick) {
    if (!model.channel.hasRead(pick)) return expect(pick).toBeGreaterThan(model.received);
    const reach = model.channel.reachOf(pick);
    expect(reach).toBeLessThanOrEqual(Math.max(pick, model.received));
    model.channel.commit(reach);
    model.committed = Math.max(model.committed, reach);
  },
  seek(model, pick) {
    const shouldCommit = pick % 2 === 1;
    model.channel.beginSeek();
    expect(model.channel.isOpen).toBe(false);
    model.channel.land(pick, shouldCommit);
    model.channel.endSeek();
    expect(model.channel.hasRead(pick + 1)).toBe(false);
    model.committed = shouldCommit ? pick : Math.min(model.committed, pick);
    model.dropHand();
    model.dropBuffer(pick);
  },
  dropBefore(model, pick) {
    const isMoving = pick > model.received;
    expect(model.channel.dropBefore(pick)).toBe(isMoving);
    if (!isMoving) return;
    model.dropHand();
    model.dropBuffer(pick);
  },
  refetch(model) {
    model.channel.refetch();
    model.dropBuffer(model.buffered[0] ?? model.fetched);
  },
};

const common = ['fill', 'fill', 'pickUp', 'pickUp', 'finish'];
const move = fc.tuple(fc.constantFrom(...Object.keys(MOVES), ...common), fc.nat(31));

test('whatever the moves, a channel keeps each value until a move that names it, and its bytes add up', () => {
  const property = fc.property(fc.array(move, { minLength: 20, maxLength: 60 }), (moves) => {
    const model = new Model();
    const { channel, total } = model;
    for (const [name, pick] of moves) {
      MOVES[name](model, pick);
      const { received, committed, hand, buffered } = model;
      const isEmpty = !hand && !buffered.length;
      expect([channel.received, channel.committed, channel.inHand, channel.isEmpty, channel.bytes]).toEqual([
        received,
        committed,
        hand,
        isEmpty,
        isEmpty ? 0 : total.bytes,
      ]);
      if (pick % 2) expect(channel.next?.encoded).toBe(buffered[0]?.toString());
    }
    channel.lose();
    model.dropHand();
    MOVES.comeLate(model);
    expect([total.bytes, channel.isOpen, channel.next]).toEqual([0, false, undefined]);
  });
  fc.assert(property, SEARCH);
});

test.each([
  ['a second value in hand', (channel) => channel.pickUp(channel.next)],
  ['a value taken past the one in hand', (channel) => channel.take(channel.next)],
  ['skipping the value in hand', (channel) => channel.skip(channel.inHand)],
  ['a commit of what is unread', (channel) => channel.commit(2)],
  ['a fetch that repeats values', (channel) => channel.fill(2, { next: 3, chunks: [chunkOf([2])] })],
  ['a landing with no seek', (channel) => channel.land(0, false)],
])('a channel refuses %s', (_, misuse) => {
  const channel = createChannel();
  channel.beginFetch(1);
  channel.fill(1, { channel: 0, next: 3, chunks: [chunkOf([0, 1, 2])] });
  channel.beginFetch(2);
  channel.pickUp(channel.next);
  expect(() => misuse(channel)).toThrow('tabtopics has a bug');
});

test('the queue gives the channel with the oldest value, as timestamps rise and channels run dry', () => {
  const step = fc.tuple(fc.nat(40), fc.option(fc.nat(3), { nil: undefined }));
  const property = fc.property(fc.array(step, { minLength: 50, maxLength: 200 }), (steps) => {
    const queue = new ChannelQueue();
    const latest = [];
    const ready = new Map();
    for (const [channel, laterMs] of steps) {
      if (laterMs === undefined) ready.delete(channel);
      else {
        ready.set(channel, (latest[channel] = (latest[channel] ?? 0) + laterMs));
        queue.add(channel, latest[channel]);
      }
      const [oldest] = [...ready].sort(([a, aMs], [b, bMs]) => aMs - bMs || a - b);
      expect(queue.first((each) => ready.get(each))).toBe(oldest?.[0]);
    }
  });
  fc.assert(property, { ...SEARCH, numRuns: 50 });
});
