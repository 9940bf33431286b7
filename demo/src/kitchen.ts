// A subscriber group: every tab runs this, and each order goes to one of them.
// It receives orders by the tray and commits for itself. For one value at a time, `consume` does all of that for you.
import type { Element, GroupStats, Session } from 'tabtopics';
import type { Feed } from './feed.ts';
import { KITCHEN_GROUP, ORDERS_TOPIC, describeOrder, type Order } from './model.ts';
import type { Sync } from './sync.ts';
import type { Tabs } from './tabs.ts';
import { sleep } from './timing.ts';

const TRAY_SIZE = 250;
const MAKING_MS = 700;

type OnFailure = (message: string) => void;
export type Kitchen = Awaited<ReturnType<typeof joinKitchen>>;

export async function joinKitchen(session: Session, tabs: Tabs, feed: Feed, sync: Sync, onFailure: OnFailure) {
  let making: Promise<void> | undefined;
  const member = await session.createSubscriber<Order>(ORDERS_TOPIC, {
    group: KITCHEN_GROUP,
    // Channels wait for the tray in hand before they move to another tab.
    onChannelsRevoked: () => making,
  });

  async function make(tray: Element<Order>[]): Promise<void> {
    const orders = tray.map(({ value }) => value);
    const placedByHand = orders.filter(({ isBurst }) => !isBurst);
    if (placedByHand.length) await sleep(MAKING_MS);
    await sync.enqueue(orders);
    // Last, so that if the tab closes before this, each channel's next owner gets the orders.
    await member.commit(new Map(tray.map(({ channel, position }) => [channel, position])));
    await tabs.update({ workedCount: tabs.self.workedCount + orders.length });
    await Promise.all(placedByHand.map((order) => feed.post('desk.order.done', `Ready: ${describeOrder(order)}`)));
  }

  async function work(signal: AbortSignal): Promise<void> {
    try {
      for (;;) await (making = make(await member.receive(TRAY_SIZE, { signal })));
    } catch (error) {
      if (error === signal.reason) return;
      // A later commit would cover the tray that failed. Leaving hands it to another tab.
      onFailure(`${(error as Error).message} Reload this tab to work orders again.`);
      await member.close();
    }
  }

  let shift = new AbortController();
  let working = work(shift.signal);

  /** A stalled tab stays a member but stops receiving, so it times out as a stuck one would. Receiving rejoins. */
  async function setStalled(isStalled: boolean): Promise<void> {
    shift.abort();
    if (!isStalled) {
      const { signal } = (shift = new AbortController());
      working = working.then(() => work(signal));
    }
    await tabs.update({ isStalled });
    await feed.post('desk.tab.stalled', isStalled ? 'Stalled' : 'Back at work');
  }

  async function getGroup(): Promise<GroupStats | undefined> {
    const { topics } = await session.getStats();
    return topics.find(({ name }) => name === ORDERS_TOPIC)?.groups.find(({ name }) => name === KITCHEN_GROUP);
  }

  await feed.post('desk.tab.opened', 'Joined the kitchen');
  return { setStalled, getGroup };
}
