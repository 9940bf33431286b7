import { ignore } from '@tabtopics/common/waiting';
import type { NamedTopic, Publisher } from 'tabtopics';
import { unpackForm } from './forms.ts';
import { LetterIndex, type Letter } from './letter-index.ts';
import { createEntry } from './order.ts';
import { idOf, type DeadRecord, type Entry } from './topics.ts';

/** Publishes in order, waiting whenever the backlog is excessive. `publish` may throw to stop. */
async function publishEach<T>(publisher: Publisher<unknown>, items: T[], publish: (item: T) => Promise<unknown>) {
  for (let index = 0; index < items.length;) {
    const batch: Promise<unknown>[] = [];
    do batch.push((async () => publish(items[index++]!))());
    while (index < items.length && !publisher.getFlowControl().checkBacklog());
    await Promise.all(batch);
  }
}

/**
 * An outbox's dead letters. A topic is trimmed only from the front, so a letter is removed by a record that says so.
 * Every step adds before it takes away, so a crash between any two loses nothing.
 */
export class DeadLetters<V> {
  readonly #topic: NamedTopic<DeadRecord<V>>;
  readonly #publisher: Publisher<DeadRecord<V>>;
  readonly #queue: Publisher<Entry<V>>;
  readonly #counter: LetterIndex<V, void>;
  #count: Promise<number> = Promise.resolve(0);
  #isCountStale = true;

  constructor(publisher: Publisher<DeadRecord<V>>, queue: Publisher<Entry<V>>) {
    this.#topic = publisher.getNamedTopic();
    this.#publisher = publisher;
    this.#queue = queue;
    this.#counter = new LetterIndex(this.#topic, ignore);
  }

  noteChange(): void {
    this.#isCountStale = true;
  }

  /** As of the last `noteChange`. */
  count(): Promise<number> {
    if (!this.#isCountStale) return this.#count;
    this.#isCountStale = false;
    this.#count = this.#count.catch(ignore).then(async () => (await this.#counter.update()).valueCount);
    this.#count.catch(() => this.noteChange());
    return this.#count;
  }

  async list(): Promise<{ id: string; value: V; error: string }[]> {
    return latestOfEach((await this.#read()).letters).map((letter) => ({
      id: idOf(letter),
      value: unpackForm(letter.value.value),
      error: letter.error.message || letter.error.name,
    }));
  }

  /** Call under the outbox's lock. No `ids` means all. */
  async remove(ids: Set<string> | undefined, shouldRedrive: boolean, assertHeld: () => void): Promise<void> {
    const { letters, end, recordCount } = await this.#read();
    const isChosen = (letter: Letter<V>) => !ids || ids.has(idOf(letter));
    const chosen = letters.filter(isChosen);
    const kept = letters.filter((letter) => !isChosen(letter));
    if (!chosen.length) return;

    await publishEach(this.#queue, shouldRedrive ? latestOfEach(chosen) : [], (letter) => {
      assertHeld();
      const entry = { ...createEntry(letter.value.value), id: idOf(letter) };
      // The key makes it safe to repeat a redrive that was cut short after this step.
      return this.#queue.publish(entry, { orderId: letter.channel, dedupeKey: `\0redrive:${letter.id}` });
    });

    const trim = () => this.#topic.clear(new Map([[0, end!]]));
    // Trimming takes no space, so a full disk does not stand in the way of dropping them all.
    if (!kept.length) return trim();
    await this.#publisher.publish({ removed: chosen.map(({ id }) => id) });
    if (recordCount < 2 * kept.length) return;
    // Most of the topic is waste, so the rest moves to the back. Should that fail, the next removal does it.
    await publishEach(this.#publisher, kept, (letter) => {
      assertHeld();
      return this.#publisher.publish(letter);
    })
      .then(trim)
      .catch(ignore);
  }

  #read(): Promise<LetterIndex<V, Letter<V>>> {
    return new LetterIndex(this.#topic, (letter) => letter).update();
  }
}

function latestOfEach<V>(letters: Letter<V>[]): Letter<V>[] {
  return [...new Map(letters.map((letter) => [idOf(letter), letter])).values()];
}
