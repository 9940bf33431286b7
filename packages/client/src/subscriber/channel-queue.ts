/** Channel numbers in a binary heap, by the timestamp of each one's next value. An entry is corrected when it comes up. */
export class ChannelQueue {
  readonly #heap: number[] = [];
  /** By channel, for those in the heap. */
  readonly #timestamps: (number | undefined)[] = [];

  add(channel: number, timestamp: number): void {
    if (this.#timestamps[channel] !== undefined) return;
    this.#timestamps[channel] = timestamp;
    const heap = this.#heap;
    let index = heap.length;
    for (let parent; index && this.#precedes(channel, heap[(parent = (index - 1) >> 1)]!); index = parent) {
      heap[index] = heap[parent]!;
    }
    heap[index] = channel;
  }

  /** The channel with the oldest value. One for which `timestampOf` gives nothing leaves, until it is added again. */
  first(timestampOf: (channel: number) => number | undefined): number | undefined {
    const heap = this.#heap;
    while (heap.length) {
      const channel = heap[0]!;
      const timestamp = timestampOf(channel);
      if (timestamp === this.#timestamps[channel]) return channel;
      this.#timestamps[channel] = timestamp;
      const sinking = timestamp === undefined ? heap.pop()! : channel;
      if (heap.length) this.#sink(sinking);
    }
    return undefined;
  }

  /** Puts the channel in place of the first. */
  #sink(channel: number): void {
    const heap = this.#heap;
    let index = 0;
    for (let child = 1; child < heap.length; index = child, child = child * 2 + 1) {
      if (child + 1 < heap.length && this.#precedes(heap[child + 1]!, heap[child]!)) child++;
      if (!this.#precedes(heap[child]!, channel)) break;
      heap[index] = heap[child]!;
    }
    heap[index] = channel;
  }

  #precedes(a: number, b: number): boolean {
    return (this.#timestamps[a]! - this.#timestamps[b]! || a - b) < 0;
  }
}
