import type { Pages } from '../log/pages.ts';
import { readChannel, type ReadRequest, type ReadResult } from '../log/read.ts';
import { SearchBudget } from '../matching/search-budget.ts';
import type { Catalog } from '../state/catalog.ts';
import { channelLog, requireTopic, type Topic } from '../state/topic.ts';
import { TopicError, toWireError, type Runtime, type TopicRef } from '../wire/index.ts';
import type { Writer } from '../writer/writer.ts';
import type { Presence } from './presence.ts';

/** Reads what is stored without waiting for the writer, and tells every session of values that have gone missing. */
export class StoredReader {
  readonly #catalog: Catalog;
  readonly #pages: Pages;
  readonly #writer: Writer;
  readonly #runtime: Runtime;
  readonly #presence: Presence;

  constructor(catalog: Catalog, pages: Pages, writer: Writer, runtime: Runtime, presence: Presence) {
    this.#catalog = catalog;
    this.#pages = pages;
    this.#writer = writer;
    this.#runtime = runtime;
    this.#presence = presence;
  }

  require(ref: TopicRef): Topic {
    return requireTopic(this.#catalog.topics.get(ref.name), ref);
  }

  read(topic: Topic, request: ReadRequest): Promise<ReadResult> {
    const onGap = (from: number, to: number) => this.#reportIfLost(topic.record, request.channel, from, to);
    return readChannel(this.#pages, topic, request, this.#runtime.now(), onGap);
  }

  createSearchBudget(): SearchBudget {
    return new SearchBudget(() => this.#runtime.now());
  }

  /** Resolves in a later task, once the calls that are waiting have had their turn. */
  giveWay(): Promise<void> {
    return new Promise((resolve) => this.#runtime.setTimer(resolve, 0));
  }

  /** A gap is no loss if retention removed it while it was being read. */
  async #reportIfLost(ref: TopicRef, channel: number, from: number, to: number): Promise<void> {
    const latest = await this.#writer.run((tx) => {
      const draft = tx.require(ref);
      // A write tests the fence, since a deposed engine would miss whatever its successor has freed.
      if (channelLog(draft, channel).head.offset < to) draft.editLog();
      return draft;
    });
    const first = Math.max(from, channelLog(latest, channel).head.offset);
    if (first >= to) return;
    const message =
      `Topic "${ref.name}" lost ${to - first} values in channel ${channel}, offsets ${first} to ${to - 1}: ` +
      'their record is missing or damaged, unless they were consumed while the disk was full. Reading carries on after them.';
    this.#presence.emit({ type: 'error', error: toWireError(new TopicError('STORAGE_FAILED', message)) });
  }
}
