// The outbox: finished orders are stored at once, and sent by whichever tab is open when the server can take them.
import type { Session } from 'tabtopics';
import { createOutbox, httpSender } from 'tabtopics/outbox';
import type { Feed } from './feed.ts';
import type { Order } from './model.ts';

export const MAX_ATTEMPTS = 3;

export interface ServerStatus {
  orderCount: number;
  isFailing: boolean;
}

export type Sync = Awaited<ReturnType<typeof openSync>>;

export async function openSync(session: Session, feed: Feed) {
  const outbox = await createOutbox<Order[]>(session, 'sync', {
    send: httpSender({ url: '/api/orders' }),
    // Few and quick, so that dead letters appear while you watch.
    retry: { maxAttempts: MAX_ATTEMPTS, minDelayMs: 250, maxDelayMs: 2000 },
    // The page shows failures as dead letters, so they need not be logged.
    onError: () => {},
  });

  /** Each entry is one request. An order placed by hand has its own, and those of a burst share one. */
  async function enqueue(orders: Order[]): Promise<void> {
    const entries: Order[][] = [];
    for (const order of orders) {
      const last = entries.at(-1);
      if (order.isBurst && last?.[0]?.isBurst) last.push(order);
      else entries.push([order]);
    }
    await Promise.all(entries.map((entry) => outbox.enqueue(entry)));
  }

  /** A page cannot cut its own network, so the switch pauses the outbox. A real outage looks the same. */
  async function setOffline(isOffline: boolean): Promise<void> {
    await (isOffline ? outbox.pause() : outbox.resume());
    await feed.post('desk.sync.offline', isOffline ? 'Went offline' : 'Back online');
  }

  async function setServerFailing(isFailing: boolean): Promise<void> {
    await callServer({ method: 'PUT', body: JSON.stringify({ isFailing }) });
    await feed.post('desk.sync.server', isFailing ? 'Broke the server' : 'Mended the server');
  }

  return { outbox, enqueue, setOffline, setServerFailing };
}

export async function callServer(init: RequestInit): Promise<ServerStatus> {
  const response = await fetch('/api/status', init);
  if (!response.ok) throw new Error(`The order server answered ${response.status}: ${await response.text()}`);
  return response.json();
}
