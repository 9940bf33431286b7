import { MIB, sum, tagBatch, targetOf, type UnloadJournal } from '@tabtopics/core/wire';
import type { JournalStore } from '../platform.ts';

/** In characters, for one sleep. The rest of localStorage's few megabytes is the app's. */
const MAX_JOURNALS_LENGTH = MIB;

/** A page's localStorage may be forbidden or full, and a value may have no form in JSON. */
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
      return keyOf(parsed) === key && parsed;
    });
    if (!journal) remove(key);
    return journal ? [journal] : [];
  }

  return {
    put(journal) {
      if (!journal.publishes.length && (ownKeys.length || !journal.mayReturn)) return;
      const saved: UnloadJournal & Required<Pick<UnloadJournal, 'taggedPublishes' | 'omitted'>> = {
        ...journal,
        publishes: [],
        taggedPublishes: [],
        omitted: [],
      };
      for (const [id, batch] of journal.publishes) {
        const [tagged, hasTags] = (sum(batch.sizes) < roomLeft && attempt(() => tagBatch(batch))) || [];
        const length = tagged ? JSON.stringify(tagged).length : Infinity;
        // The engine takes no batch that follows a gap, so leaving one out cannot reorder a publisher's values.
        if (length > roomLeft) saved.omitted.push([id, batch.sequence, targetOf(batch)]);
        else {
          roomLeft -= length;
          (hasTags ? saved.taggedPublishes : saved.publishes).push([id, tagged!]);
        }
      }
      ownKeys.push(keyOf(journal));
      attempt(() => localStorage.setItem(keyOf(journal), JSON.stringify(saved)));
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
