// What is sent, and the check that all of it arrives.

const KEYS = 1000;
const { webhooks, countries, prose } = await (await fetch('/payloads.json')).json();
const textAt = (index, length) => prose.substr((index * 7919) % (prose.length - length), length);
// Random, so that a browser that compresses large records gains nothing, as with an image.
const BYTES = Uint8Array.from({ length: 1_000_000 }, () => Math.random() * 256);

const order = (index, noteLength) => ({
  index,
  customerId: `customer-${index % KEYS}`,
  total: 19.99,
  status: 'placed',
  isPaid: false,
  note: textAt(index, noteLength),
});

/** `small` is 130 bytes as JSON, for a five-digit index. */
export const SHAPES = {
  small: (index) => order(index, 30),
  rich: (index) => ({
    ...order(index, 30),
    placedAt: new Date(1.7e12 + index),
    digest: new Uint8Array(16).fill(index),
  }),
  kilobyte: (index) => order(index, 900),
  country: (index) => ({ index, ...countries[index % countries.length] }),
  webhook: (index) => ({ index, ...webhooks[index % webhooks.length] }),
  text: (index) => order(index, 99_900),
  bytes: (index) => ({ index, bytes: BYTES.slice((index * 7919) % 900_000, ((index * 7919) % 900_000) + 100_000) }),
};

/** Comparable between tabs to well under a millisecond. */
export const now = () => performance.timeOrigin + performance.now();

/** Counts messages, and fails unless each customer's come once and in order. `done` gives the time of the last. */
export function createTally(count) {
  const last = new Int32Array(KEYS).map((_, key) => key - KEYS);
  const { promise: done, resolve, reject } = Promise.withResolvers();
  let seen = 0;
  return {
    done,
    fail: reject,
    add({ index }) {
      if (index !== (last[index % KEYS] += KEYS)) reject(new Error(`Message ${index} came out of turn.`));
      if (++seen === count) resolve(now());
      return seen === count;
    },
  };
}
