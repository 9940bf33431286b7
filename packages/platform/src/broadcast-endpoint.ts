import { connectionChannel, type Endpoint, type ConnectionId } from '@tabtopics/core/wire';

/**
 * One end of a connection over a BroadcastChannel. Unlike a port, a channel drops what is sent to a page that is paused,
 * so messages are numbered, and after a gap `onGap` is called and nothing more is delivered.
 */
export function openBroadcastEndpoint(id: ConnectionId, side: 'session' | 'engine', onGap: () => void): Endpoint {
  // One for each direction, so that an end can stop receiving and still send.
  const incoming = new BroadcastChannel(connectionChannel(id, side));
  const outgoing = new BroadcastChannel(connectionChannel(id, side === 'session' ? 'engine' : 'session'));
  const listeners = new Set<(event: { data: unknown }) => void>();
  let sentCount = 0;
  let receivedCount = 0;
  let isClosed = false;
  incoming.onmessage = ({ data: [number, data] }: MessageEvent<[number, unknown]>) => {
    if (number !== receivedCount) return onGap();
    receivedCount++;
    for (const listener of listeners) listener({ data });
  };
  incoming.onmessageerror = (event) => {
    receivedCount++;
    endpoint.onmessageerror?.(event as never);
  };
  const endpoint: Endpoint = {
    postMessage(message) {
      if (isClosed) return;
      outgoing.postMessage([sentCount, message]);
      sentCount++;
    },
    addEventListener: (_, listener) => listeners.add(listener),
    removeEventListener: (_, listener) => listeners.delete(listener),
    stopReceiving: () => incoming.close(),
    close() {
      isClosed = true;
      incoming.close();
      outgoing.close();
    },
  };
  return endpoint;
}
