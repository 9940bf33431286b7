import { checkRemovals, Drops } from './drops.js';
import { checkLive } from './live.js';
import { checkLog } from './log.js';
import { checkOwners } from './owners.js';
import { sortReaders } from './readers.js';
import { checkReads } from './reads.js';

export function checkTopics(model, report) {
  const readers = sortReaders(model);
  const drops = new Drops(model, readers);
  const log = checkLog({ model, readers, drops, report });
  for (const checkPart of [checkReads, checkOwners, checkRemovals, checkLive]) {
    checkPart({ model, readers, drops, log, report });
  }
}
