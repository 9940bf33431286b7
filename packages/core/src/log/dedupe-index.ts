import { keys, type DedupeEntry } from '../state/records.ts';
import type { TopicDraft } from '../state/topic-draft.ts';
import { readSalvaging } from '../store/salvage.ts';
import { prefixRange } from '../store/store.ts';
import { DEDUPE_WINDOW_KEYS, type Placement } from '../wire/index.ts';
import type { Pages } from './pages.ts';

const MAX_LOADED_KEYS = 5 * DEDUPE_WINDOW_KEYS;

export type FindKey = (key: string) => Placement | undefined;

/** Oldest first. */
type Window = Map<string, DedupeEntry>;

/** Each topic's latest dedupe keys. They are stored one record a batch, and loaded when a publish first needs them. */
export class DedupeIndex {
  /** By topic id, least recently used first. */
  readonly #windows = new Map<string, Window>();
  readonly #pages: Pages;

  constructor(pages: Pages) {
    this.#pages = pages;
  }

  /** Returns a look-up that sees both stored keys and those that the draft has remembered. */
  async open(draft: TopicDraft): Promise<FindKey> {
    const { id } = draft.record;
    const window = this.#windows.get(id) ?? (await this.#load(draft));
    this.#windows.delete(id);
    this.#windows.set(id, window);
    return (key) => {
      const entry = draft.newDedupeKeys.get(key) ?? window.get(key);
      return entry && entry[1] > draft.log.dedupeCount - DEDUPE_WINDOW_KEYS ? entry[2] : undefined;
    };
  }

  /** Call once the draft is stored. */
  absorb(draft: TopicDraft): void {
    const window = this.#windows.get(draft.record.id);
    if (!window || !draft.newDedupeKeys.size) return;
    addEntries(window, draft.newDedupeKeys.values());
    this.#evict();
  }

  forget(topicId: string): void {
    this.#windows.delete(topicId);
  }

  async #load(draft: TopicDraft): Promise<Window> {
    this.#evict();
    const blocks = await readSalvaging(this.#pages.storeFor(draft), prefixRange('dedupe', draft.record.id));
    const window: Window = new Map();
    addEntries(window, blocks.flat().filter(Array.isArray) as DedupeEntry[]);
    return window;
  }

  #evict(): void {
    let total = 0;
    for (const window of this.#windows.values()) total += window.size;
    for (const [topicId, window] of this.#windows) {
      if (total <= MAX_LOADED_KEYS) return;
      total -= window.size;
      this.#windows.delete(topicId);
    }
  }
}

function addEntries(window: Window, entries: Iterable<DedupeEntry>): void {
  for (const entry of entries) {
    window.delete(entry[0]);
    window.set(entry[0], entry);
  }
  // Trimmed in steps, since each walk of a Map from the front passes over its deleted entries.
  if (window.size < DEDUPE_WINDOW_KEYS * 1.1) return;
  for (const key of [...window.keys()].slice(0, -DEDUPE_WINDOW_KEYS)) window.delete(key);
}

export function rememberKey(draft: TopicDraft, key: string, placement: Placement): DedupeEntry {
  const entry: DedupeEntry = [key, ++draft.editLog().dedupeCount, placement];
  draft.newDedupeKeys.set(key, entry);
  return entry;
}

/** Moves the window past every key so far, and removes their records. */
export function forgetKeys(draft: TopicDraft): void {
  if (!draft.log.dedupeCount) return;
  draft.newDedupeKeys.clear();
  draft.editLog().dedupeCount += DEDUPE_WINDOW_KEYS;
  draft.contentChanges.push({ remove: prefixRange('dedupe', draft.record.id) });
}

/** Stores the keys of one batch, and removes the records that they push out of the window. */
export function storeKeys(draft: TopicDraft, entries: DedupeEntry[]): void {
  if (!entries.length) return;
  const { id } = draft.record;
  const forgotten = draft.log.dedupeCount - DEDUPE_WINDOW_KEYS;
  draft.contentChanges.push({ key: keys.dedupe(id, draft.log.dedupeCount), value: entries });
  if (forgotten <= 0) return;
  const from = keys.dedupe(id, forgotten - entries.length + 1);
  draft.contentChanges.push({ remove: { from, to: keys.dedupe(id, forgotten) } });
}
