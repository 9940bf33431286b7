import type { NamedTopic } from 'tabtopics';
import type { Ref } from './catalog.ts';
import { unpackForm } from './forms.ts';
import { offsetOf } from './log-steps.ts';
import { failureAt, type Entry, type Letter } from './records.ts';
import { channelsOf, readAt, readChannelRecord } from './storage.ts';
import type { Store } from './store.ts';
import type { OutboxItem } from './types.ts';

/** The oldest pending and dead values, for one `watch`. Each value is read once, as it comes into view. */
export class ItemList<V> {
  readonly #limit: number;
  /** By id. */
  #known = new Map<string, OutboxItem<V>>();
  #loadedFrom: Store<V> | undefined;
  #picked: { pending: object; dead: object; refs: Ref[] } | undefined;
  #last: OutboxItem<V>[] | undefined;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Reads the values that the list lacks. */
  async load(store: Store<V>): Promise<void> {
    const missing = this.#pick(store).filter(({ id }) => !this.#known.has(id));
    const read = async <T>(topic: NamedTopic<T>, channel: number, refs: Ref[], entryOf: (value: T) => Entry<V>) => {
      const byOffset = new Map(refs.map((ref) => [ref.offset, ref]));
      const elements = await readAt(topic, channel, [...byOffset.keys()]);
      return elements.map((element) => [byOffset.get(offsetOf(element))!, entryOf(element.value).value] as const);
    };
    const letters = missing.filter(({ error }) => error !== undefined);
    const pages = await Promise.all([
      read(store.dead, 0, letters, (letter) => (letter as Letter<V>).value),
      ...channelsOf(store).map((channel) => {
        const refs = missing.filter((ref) => ref.error === undefined && ref.channel === channel);
        return read(store.pending, channel, refs, (entry) => entry);
      }),
    ]);
    for (const [{ id, enqueuedAt }, value] of pages.flat()) {
      this.#known.set(id, { id, value: unpackForm(value), status: 'waiting', enqueuedAt, attempts: 0 });
    }
    this.#loadedFrom = store;
  }

  isLoadedFrom(store: Store<V>): boolean {
    return this.#loadedFrom === store;
  }

  /** The list, if it has changed. It leaves out values that have yet to be read. */
  render(store: Store<V>): OutboxItem<V>[] | undefined {
    const records = channelsOf(store).map((channel) => readChannelRecord(store, channel));
    const refs = this.#pick(store);
    const items: OutboxItem<V>[] = [];
    const last = this.#last;
    for (const ref of refs) {
      const { id, channel, offset } = ref;
      const known = this.#known.get(id);
      if (!known) continue;
      const { sending = [0, 0], failure } = (ref.error === undefined && records[channel]) || {};
      const status =
        ref.error !== undefined ? 'dead' : offset >= sending[0] && offset < sending[1] ? 'sending' : 'waiting';
      const { attempts, error } = failureAt(offset, failure) ?? ref;
      if (known.status === status && known.attempts === attempts && known.error === error) items.push(known);
      else {
        const { value, enqueuedAt } = known;
        const item = { id, value, status, enqueuedAt, attempts, ...(error !== undefined && { error }) } as const;
        this.#known.set(id, item);
        items.push(item);
      }
    }
    if (this.#known.size > 2 * refs.length) {
      const shown = new Set(refs.map(({ id }) => id));
      this.#known = new Map([...this.#known].filter(([id]) => shown.has(id)));
    }
    if (last?.length === items.length && items.every((item, index) => item === last[index])) return undefined;
    this.#last = items;
    return [...items];
  }

  #pick({ catalog: { pending, dead } }: Store<V>): Ref[] {
    if (this.#picked?.pending === pending.version && this.#picked.dead === dead.version) return this.#picked.refs;
    const letters = new Map<string, Ref>();
    for (const ref of dead.all.values()) {
      if (!pending.byId.has(ref.id) && letters.set(ref.id, ref).size >= this.#limit) break;
    }
    const refs = [...letters.values()];
    for (const ref of pending.all.values()) if (refs.push(ref) >= letters.size + this.#limit) break;
    refs.sort((a, b) => a.enqueuedAt - b.enqueuedAt).splice(this.#limit);
    this.#picked = { pending: pending.version, dead: dead.version, refs };
    return refs;
  }
}
