// Where reading resumes. The shapes here are stored, so every later release must read them.
import { ignore } from '@tabtopics/common/waiting';
import { TopicError, type NamedTopic, type Session, type StoredElement } from 'tabtopics';
import type { Leadership } from 'tabtopics/leader';
import { openMap, transaction, type SharedMap } from 'tabtopics/state';
import type { StoredCursor } from './cursor.ts';
import type { Settings } from './options.ts';
import type { StoredRuns } from './repeats.ts';
import { OWN_CONFIG } from './storage.ts';

const KEY = 'checkpoint';
const VERSION = 1;
/** What the first release reads again for a copy that is behind must fit well within a topic's 10,000 dedupe keys. */
const COPY_MESSAGES = 1000;
const COPY_MS = 4000;
const COPIES_KEPT = 16;

export interface Checkpoint {
  cursor: StoredCursor;
  runs: StoredRuns;
}

interface StoredCheckpoint extends Checkpoint {
  version: number;
  /** In the topic: the map has this checkpoint or a later one. The first release never writes it. */
  isCopy?: true;
}

/**
 * Keeps the checkpoint in a map, where only the leader can write it. The first release knows only a topic whose last
 * value counts. Its tab may lead next, and a site may roll back, so that topic gets a copy now and then.
 */
export class CheckpointStore {
  latest: Checkpoint | undefined;
  readonly #map: SharedMap<StoredCheckpoint>;
  readonly #copies: NamedTopic<StoredCheckpoint>;
  readonly #leadership: Leadership;
  #copied: Checkpoint | undefined;
  #copiedAtMs = -Infinity;
  #copyCount = 0;

  static async open(session: Session, { cursorName }: Settings, leadership: Leadership): Promise<CheckpointStore> {
    const copies = await session.getTopic<StoredCheckpoint>(cursorName, { ...OWN_CONFIG, retainConsumed: true });
    const last = (await keepLast(copies))?.value;
    const map = await openMap<StoredCheckpoint>(session, cursorName, { durability: 'relaxed' });
    // With no value in the topic, the app has destroyed it in order to start again.
    const latest = last?.isCopy ? (map.get(KEY) ?? last) : last;
    if (latest && latest.version !== VERSION) {
      await map.close();
      throw new TopicError('VERSION_MISMATCH', `"${cursorName}" is from a newer tabtopics. Reload the page.`);
    }
    return new CheckpointStore(map, copies, leadership, latest);
  }

  private constructor(
    map: SharedMap<StoredCheckpoint>,
    copies: NamedTopic<StoredCheckpoint>,
    leadership: Leadership,
    latest: Checkpoint | undefined,
  ) {
    this.#map = map;
    this.#copies = copies;
    this.#leadership = leadership;
    this.latest = latest;
  }

  /** Call after each batch, and every few seconds. It writes only what has changed. The first call copies. */
  async save(cursor: StoredCursor, getRuns: () => StoredRuns): Promise<void> {
    const isSame = JSON.stringify(cursor) === JSON.stringify(this.latest?.cursor);
    const isCopyDue =
      Math.abs(Date.now() - this.#copiedAtMs) >= COPY_MS ||
      cursor.sequence - this.#copied!.cursor.sequence >= COPY_MESSAGES;
    await this.#write(isSame ? this.latest! : { cursor: { ...cursor }, runs: getRuns() }, isCopyDue);
  }

  /** Brings the copy up to date, if this tab still leads. */
  async close(): Promise<void> {
    if (this.latest) await this.#write(this.latest, true).catch(ignore);
    await this.#map.close();
  }

  async #write(checkpoint: Checkpoint, isCopyDue: boolean): Promise<void> {
    const isCopying = isCopyDue && checkpoint !== this.#copied;
    if (checkpoint === this.latest && !isCopying) return;
    const stored = { version: VERSION, cursor: checkpoint.cursor, runs: checkpoint.runs };
    await transaction(this.#map.getSession(), (tx) => {
      this.#leadership.fence(tx);
      tx.set(this.#map, KEY, stored);
      if (isCopying) tx.publish(this.#copies, { ...stored, isCopy: true }, { orderId: 0 });
    });
    this.latest = checkpoint;
    if (!isCopying) return;
    this.#copied = checkpoint;
    this.#copiedAtMs = Date.now();
    if (++this.#copyCount % COPIES_KEPT === 0) await keepLast(this.#copies);
  }
}

/** Clears all but the topic's last value, and resolves to that. */
async function keepLast<V>(topic: NamedTopic<V>): Promise<StoredElement<V> | undefined> {
  let tail: StoredElement<V>[] = [];
  for (let page; (page = await topic.browse(0, { after: tail.at(-1)?.position })).length;) {
    tail = [...tail, ...page].slice(-2);
  }
  if (tail.length > 1) await topic.clear(new Map([[0, tail[0]!.position]]));
  return tail.at(-1);
}
