/** A seeded source of every choice in a run. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed + 1, 0x2c1b3c6d);
  }

  /** From 0 up to 1: a counter, put through an integer hash. */
  next() {
    let bits = (this.#state = (this.#state + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }

  chance(probability) {
    return this.next() < probability;
  }

  /** Both ends are included. */
  integer(min, max) {
    return min + Math.floor(this.next() * (max - min + 1));
  }

  /** Each order of magnitude is as likely as the next, which suits delays. */
  spread(min, max) {
    return min * (max / min) ** this.next();
  }

  pick(items) {
    return items[this.integer(0, items.length - 1)];
  }

  /** Runs one of the actions, each given as `[weight, action]`. One whose weight is falsy is left out. */
  choose(actions) {
    const open = actions.filter(([weight]) => weight);
    let left = this.next() * open.reduce((sum, [weight]) => sum + weight, 0);
    return open.find(([weight]) => (left -= weight) < 0)[1]();
  }

  times(count, make) {
    return Array.from({ length: count }, (_, index) => make(index));
  }

  id() {
    return [0, 1].map(() => this.integer(36 ** 3, 36 ** 4 - 1).toString(36)).join('');
  }
}
