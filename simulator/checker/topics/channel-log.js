/** One channel's known places. Offsets can be far apart, since each engine starts a topic in memory at a new base. */
export class ChannelLog {
  #topic;
  #channel;
  #byOffset = new Map();
  #sorted;

  constructor(topic, channel) {
    this.#topic = topic;
    this.#channel = channel;
  }

  /** In order. */
  get places() {
    return (this.#sorted ??= [...this.#byOffset.values()].sort((a, b) => a.offset - b.offset));
  }

  /** Returns the place that was first seen at that offset. */
  add(place) {
    if (!this.#byOffset.has(place.offset)) this.#byOffset.set(place.offset, place);
    this.#sorted = undefined;
    return this.at(place.offset);
  }

  at(offset) {
    return this.#byOffset.get(offset);
  }

  /** The places between two offsets, last first. A run that nobody saw counts as one, at its last offset, with no value. */
  *between(after, before) {
    const { places } = this;
    let index = this.#countBelow(before) - 1;
    for (let offset = before - 1; offset > after;) {
      const known = places[index];
      if (known?.offset === offset) {
        yield known;
        index--;
        offset--;
      } else {
        const sinceAt = known?.sinceAt ?? -Infinity;
        yield { topic: this.#topic, channel: this.#channel, offset, sinceAt, seenAt: Infinity, publishes: [] };
        offset = known?.offset ?? -1;
      }
    }
  }

  #countBelow(offset) {
    let [low, high] = [0, this.places.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.places[middle].offset < offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
