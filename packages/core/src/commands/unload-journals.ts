import { PROTOCOL_VERSION, type UnloadJournal } from '../wire/index.ts';
import type { Command, WriteTransaction } from '../writer/write-transaction.ts';
import { publish } from './publish.ts';
import { presenceOf, suspend } from './sessions.ts';
import { writeState } from './write-state.ts';

/**
 * Does what closed pages asked for last, and resolves once that is stored or has failed. A batch that is stored already
 * is known by its sequence number, so a journal may be replayed any number of times.
 */
export async function replayJournals(
  run: (command: Command<unknown>) => Promise<unknown>,
  journals: UnloadJournal[],
): Promise<void> {
  const readable = journals.filter(({ protocol }) => protocol === PROTOCOL_VERSION).sort((a, b) => a.serial - b.serial);
  const steps = readable.flatMap((journal) => {
    const ifInForce = (step: Command<unknown>) => run((tx) => isInForce(tx, journal) && step(tx));
    return [
      ...journal.publishes.map(([id, batch]) =>
        ifInForce((tx) => (batch.topic ? publish(tx, id, journal, batch) : writeState(tx, id, journal, batch))),
      ),
      ifInForce((tx) => suspend(tx, journal.sessionId, journal.mayReturn)),
    ];
  });
  await Promise.allSettled(steps);
}

/** A session that was forgotten has no sequence numbers left to check, and one that came back speaks for itself. */
function isInForce(tx: WriteTransaction, { sessionId, linkNumber }: UnloadJournal): boolean {
  const record = presenceOf(tx, sessionId);
  return !!record && record.linkNumber <= linkNumber;
}
