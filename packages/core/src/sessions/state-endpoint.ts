// What one session can call about maps, transactions and leaders.
import { listLeaders, stand } from '../commands/elections.ts';
import { dropEphemeralKeys, openMap } from '../commands/maps.ts';
import { closeSubscriber } from '../commands/subscribers.ts';
import { ELECTIONS_TOPIC } from '../state/topic.ts';
import { writeState } from '../commands/write-state.ts';
import type { MapDraft } from '../maps/map-draft.ts';
import type { PublisherRecord } from '../state/records.ts';
import { sum, type RemoteElections, type RemoteMaps, type StateBatch, type StateReceipt } from '../wire/index.ts';
import type { Connection } from './connection.ts';
import type { Services } from './services.ts';

export function createRemoteMaps(connection: Connection, { mirrors }: Services): RemoteMaps {
  return {
    watch: (specs, writerId) =>
      connection.run(async (tx) => {
        const loaded: MapDraft[] = [];
        const destroyedIds: string[] = [];
        for (const spec of specs) {
          if (spec.mustExist && !tx.maps.find(spec.name)) continue;
          const draft = await openMap(tx, spec);
          if (draft) loaded.push(draft);
          else destroyedIds.push(spec.id!);
        }
        const receipts = (tx.getSessionRecord(writerId) as PublisherRecord | undefined)?.receipts as StateReceipt[];
        tx.afterStore(() => mirrors.tell(connection, { loaded, destroyedIds, receipts }));
      }),
    unwatch: ({ id }) => connection.run((tx) => tx.afterStore(() => mirrors.unwatch(connection, id))),
    destroy: (map) => connection.run((tx) => tx.maps.destroy(map)),
    list: () =>
      connection.run((tx) =>
        tx.maps
          .records()
          .map(({ name, durability }) => ({ name, durability }))
          .sort((a, b) => (a.name < b.name ? -1 : 1)),
      ),
    acknowledge: async (bytes) => mirrors.acknowledge(connection, bytes),
  };
}

/** The receipt goes as an event, with the changes that it made. This resolves when the rest may be sent again. */
export async function receiveStateBatch(
  connection: Connection,
  { mirrors, claims }: Services,
  writerId: string,
  batch: StateBatch,
): Promise<null> {
  let turn: Promise<void> | undefined;
  await connection.run(
    async (tx) => {
      const receipt = await writeState(tx, writerId, connection, batch, { isClaimed: claims.aheadOf(connection) });
      if (connection.isMuted) dropEphemeralKeys(tx, connection.sessionId);
      tx.afterStore(() => {
        if (!receipt) return;
        mirrors.tell(connection, { receipts: [receipt] });
        turn = claims.note(connection, batch, receipt.count);
      });
    },
    { publisherId: writerId, bytes: sum(batch.sizes) },
  );
  await turn;
  return null;
}

export function createRemoteElections(connection: Connection, { liveness }: Services): RemoteElections {
  const { sessionId } = connection;
  return {
    stand: (candidacy) =>
      connection.run((tx) => {
        tx.afterStore(() => liveness.noteAnswer(sessionId, [candidacy.id]));
        return stand(tx, sessionId, candidacy);
      }),
    resign: ({ id, topic }) => connection.run((tx) => closeSubscriber(tx, topic?.name ?? ELECTIONS_TOPIC, id)),
    list: () => connection.run(listLeaders),
  };
}
