import { MIB, type UnloadJournal } from '@tabtopics/core/wire';
import type { JournalStore } from '../platform.ts';

/** In characters, for one sleep. The rest of localStorage's few megabytes is the app's. */
const MAX_JOURNALS_LENGTH = MIB;

function survivesJson(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object' || !value) return typeof value !== 'bigint';
  const isPlain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  return isPlain && Object.values(value).every(survivesJson);
}

/** Workers have no localStorage, and a page's may be forbidden or full. A journal is a best effort. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** On localStorage, the only store that a closing page can be sure to finish writing. */
export function openJournalStore(name: string): JournalStore {
  const prefix = `tabtopics-will:${name}:`;
  const keyOf = ({ sessionId, serial }: UnloadJournal) => `${prefix}${sessionId}-${serial}`;
  const ownKeys: string[] = [];
  let roomLeft = MAX_JOURNALS_LENGTH;
  const remove = (key: string) => attempt(() => localStorage.removeItem(key));

  function read(key: string): UnloadJournal[] {
    const journal = attempt(() => {
      const parsed = JSON.parse(localStorage.getItem(key)!) as UnloadJournal;
      for (const [, batch] of parsed.publishes) batch.dedupeKeys &&= batch.dedupeKeys.map((each) => each ?? undefined);
      return keyOf(parsed) === key && parsed;
    });
    if (!journal) remove(key);
    return journal ? [journal] : [];
  }

  return {
    put(journal) {
      // The engine takes no batch that follows a gap, so leaving one out cannot reorder a publisher's values.
      const publishes = journal.publishes.filter(([, batch]) => {
        if (batch.values.clones || batch.values.text.length > roomLeft || !survivesJson(batch.topic)) return false;
        roomLeft -= JSON.stringify(batch).length;
        return true;
      });
      if (!publishes.length && (ownKeys.length || !journal.mayReturn)) return;
      ownKeys.push(keyOf(journal));
      attempt(() => localStorage.setItem(keyOf(journal), JSON.stringify({ ...journal, publishes })));
    },
    withdraw() {
      ownKeys.splice(0).forEach(remove);
      roomLeft = MAX_JOURNALS_LENGTH;
    },
    list: () =>
      (attempt(() => Object.keys(localStorage)) ?? [])
        .filter((key) => key.startsWith(prefix) && !key.includes(':', prefix.length))
        .flatMap(read),
    remove: (journal) => void remove(keyOf(journal)),
  };
}
