// A page that hosts the engine runs no task after `pagehide`, so its engine cannot finish a write and start the next.
// What the page's own sessions still await is stored as it stands instead, for the next engine to carry out.
// They also write it to localStorage, since WebKit drops this transaction, but that holds only a little text.
import {
  PROTOCOL_VERSION,
  type ConnectionId,
  type Publish,
  type RemoteSession,
  type UnloadJournal,
} from '@tabtopics/core/wire';

let journalCount = 0;

/** Leaves a journal when the session suspends, and another for each publish after that. */
export function withUnloadJournal(
  remote: RemoteSession,
  id: ConnectionId,
  leave: (journal: UnloadJournal) => void,
): RemoteSession {
  const { sessionId, linkNumber } = id;
  const unanswered = new Set<Publish>();
  let record: ((publishes: Publish[]) => void) | undefined;

  function findPublisher(id: string): RemoteSession['publishers'][string] {
    const publisher = remote.publishers[id]!;
    return {
      ...publisher,
      publish(batch) {
        const call: Publish = [id, batch];
        unanswered.add(call);
        record?.([call]);
        return publisher.publish(batch).finally(() => unanswered.delete(call));
      },
    };
  }

  return {
    ...remote,
    publishers: new Proxy({}, { get: (_, id) => findPublisher(String(id)) }),
    park(mayReturn) {
      record = (publishes) =>
        leave({ protocol: PROTOCOL_VERSION, serial: journalCount++, sessionId, linkNumber, publishes, mayReturn });
      if (mayReturn || unanswered.size) record([...unanswered]);
      return remote.park(mayReturn);
    },
  };
}
