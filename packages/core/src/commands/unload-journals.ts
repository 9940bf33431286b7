import type { PublisherRecord } from '../state/records.ts';
import { PROTOCOL_VERSION, TopicError, targetOf, untagBatch, type Publish, type UnloadJournal } from '../wire/index.ts';
import type { Command, WriteTransaction } from '../writer/write-transaction.ts';
import { publish } from './publish.ts';
import { noteJournalStore, presenceOf, suspend } from './sessions.ts';
import { writeState } from './write-state.ts';

/** Something that a closed page asked for. */
export interface JournalStep {
  /** The topic or maps that it writes to, if any. */
  target?: string;
  /** Resolves to why its values can never be stored, if that is so, or to 'unsure' if it must be run again to tell. */
  command: Command<TopicError | 'unsure' | false | void>;
}

/** A batch that is stored already is known by its sequence number, so the steps may be run any number of times. */
export function stepsOf(journal: UnloadJournal): JournalStep[] {
  if (journal.protocol !== PROTOCOL_VERSION) return [];
  const { sessionId, mayReturn, omitted = [] } = journal;
  const step = (command: JournalStep['command'], target?: string): JournalStep => ({
    target,
    async command(tx) {
      if (!isInForce(tx, journal)) return undefined;
      const outcome = await command(tx);
      if (journal.isUnrecorded) noteJournalStore(tx, sessionId);
      return outcome;
    },
  });
  return [
    ...publishesOf(journal).map(([id, batch]) =>
      step(async (tx) => {
        const loss = await store(tx, id, journal, batch);
        // A page that returns sends the rest itself.
        return mayReturn ? undefined : loss;
      }, targetOf(batch)),
    ),
    ...(mayReturn ? [] : omitted).map(([id, sequence, target]) => step(checkArrival(id, sequence), target)),
    step((tx) => suspend(tx, sessionId, mayReturn)),
  ];
}

/** Resolves to why part of the batch was left, if it was. */
async function store(
  tx: WriteTransaction,
  id: string,
  journal: UnloadJournal,
  batch: Publish[1],
): Promise<TopicError | false> {
  if (batch.topic) {
    const count = (await publish(tx, id, journal, batch))?.count ?? Infinity;
    return count < batch.sizes.length && new TopicError('TOPIC_FULL', 'The topic is full.');
  }
  const count = (await writeState(tx, id, journal, batch, { isJournaled: true }))?.count ?? Infinity;
  // The next member or leader does these again.
  const isLost = batch.writes
    .slice(count)
    .some((steps) => !steps.some(([kind]) => kind === 'commit' || kind === 'fence'));
  return isLost && new TopicError('CONFLICT', 'A key that it had read has changed.');
}

/** A batch that the journal lacks was sent all the same, and may yet arrive while its publisher is getting further. */
function checkArrival(publisherId: string, sequence: number): JournalStep['command'] {
  let lastSeen: number | undefined;
  return (tx) => {
    const next = (tx.getSessionRecord(publisherId) as PublisherRecord | undefined)?.nextSequence ?? 0;
    if (next > sequence) return undefined;
    if (next === lastSeen) return new TopicError('TOO_LARGE', 'localStorage could not hold them. Await publish.');
    tx.afterStore(() => (lastSeen = next));
    return 'unsure';
  };
}

function publishesOf({ publishes, taggedPublishes = [] }: UnloadJournal): Publish[] {
  const all = [...publishes, ...taggedPublishes.map(([id, batch]): Publish => [id, untagBatch(batch)])];
  // JSON has turned each missing key into `null`.
  for (const [, batch] of all) batch.dedupeKeys &&= batch.dedupeKeys.map((key) => key ?? undefined);
  return all.sort(([, a], [, b]) => a.sequence - b.sequence);
}

/** A session that was forgotten has no sequence numbers left to check, and one that came back speaks for itself. */
function isInForce(tx: WriteTransaction, { sessionId, linkNumber, isUnrecorded }: UnloadJournal): boolean {
  const record = presenceOf(tx, sessionId);
  return record ? record.linkNumber <= linkNumber : !!isUnrecorded;
}
