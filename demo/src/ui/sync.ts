import type { OutboxState } from 'tabtopics/outbox';
import type { Reports } from '../leader.ts';
import { describeOrder, type Order } from '../model.ts';
import { MAX_ATTEMPTS, type ServerStatus, type Sync } from '../sync.ts';
import { throttle } from '../timing.ts';
import { byId, drawList, fill, formatNumber, setText } from './dom.ts';

const REFRESH_MS = 250;
const MAX_LISTED_DEAD_LETTERS = 4;
/** So that the first order to wait does not fill the bar. */
const MIN_QUEUE_SCALE = 10;

export function showSync(sync: Sync, reports: Reports): void {
  const { outbox } = sync;
  const offline = byId<HTMLInputElement>('offline');
  const failing = byId<HTMLInputElement>('failing');
  const queue = byId<HTMLProgressElement>('queue');
  const status = byId('sync-status');
  let state: OutboxState | undefined;
  /** `null` when it does not answer. */
  let server: ServerStatus | null | undefined;

  function drawStatus(): void {
    if (state) setText(status, describeSync(state, server));
  }

  function drawServer(): void {
    const latest = reports.getLatest()?.server;
    // Only on a change, or a reply already on its way would undo a click.
    if (latest && latest.isFailing !== server?.isFailing) failing.checked = latest.isFailing;
    server = latest;
    setText(byId('server-count'), latest ? formatNumber(latest.orderCount) : '–');
    drawStatus();
  }

  /** For a button that is about to go, with the focus in it. */
  function act(action: () => Promise<void>): Promise<void> {
    status.focus({ preventScroll: true });
    return action();
  }

  const refreshDeadLetters = throttle(async () => {
    const letters = (await outbox.getDeadLetters()).slice(0, MAX_LISTED_DEAD_LETTERS);
    byId('dead-letters').hidden = letters.length === 0;
    drawList(byId('dead-letters'), 'dead-letter-template', letters, (element, { id, value, error }) => {
      fill(element, { '.order': describeEntry(value), '.error': error });
      const retry = element.querySelector('button')!;
      retry.ariaLabel = `Retry ${describeEntry(value)}`;
      retry.onclick = () => act(() => outbox.redrive(id));
    });
  }, REFRESH_MS);

  outbox.onChange((latest) => {
    const { pending, dead, paused } = latest;
    if (paused !== state?.paused) offline.checked = paused;
    if (dead || state?.dead) refreshDeadLetters();
    state = latest;
    setText(byId('pending-count'), formatNumber(pending));
    setText(byId('dead-count'), formatNumber(dead));
    byId('dead-count').classList.toggle('some', dead > 0);
    queue.max = pending ? Math.max(queue.max, pending) : MIN_QUEUE_SCALE;
    queue.value = pending;
    byId('retry-all').hidden = dead === 0;
    byId('clear-outbox').hidden = dead === 0 && pending < (paused ? 1 : MIN_QUEUE_SCALE);
    drawStatus();
  });
  reports.subscribe(drawServer);
  drawServer();

  offline.onchange = () => sync.setOffline(offline.checked);
  failing.onchange = () =>
    sync.setServerFailing(failing.checked).catch((cause: unknown) => {
      failing.checked = server?.isFailing ?? false;
      throw new Error('The order server does not answer. Is "npm start" still running?', { cause });
    });
  byId('retry-all').onclick = () => act(() => outbox.redrive());
  byId('clear-outbox').onclick = () => act(() => outbox.clear());
}

function describeEntry(orders: Order[]): string {
  return orders.length === 1 ? describeOrder(orders[0]!) : `${orders.length} orders of a burst`;
}

function describeSync({ pending, dead, paused }: OutboxState, server: ServerStatus | null | undefined): string {
  if (paused) return 'Offline. Finished orders wait in the outbox, even through a reload.';
  if (server === null) return 'The server does not answer. Orders wait in the outbox until it does.';
  if (server?.isFailing) return `The server answers 500. After ${MAX_ATTEMPTS} tries a request becomes a dead letter.`;
  if (dead) return 'The server is well again. Retry the dead letters.';
  return pending
    ? 'Sending, in order. A burst goes many orders to a request.'
    : 'Nothing is waiting. Flip a switch, then place an order.';
}
