// What the specs on groups and on consume share. Every tab has `window.orders`, a topic with the group 'billing'.

export const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
export const ascending = (numbers) => numbers.toSorted((a, b) => a - b);

/** Call again after a reload. */
export function connectTab(tab, config = {}) {
  return tab.evaluate(async (config) => {
    window.session = await tabtopics.connect();
    window.orders = await window.session.getTopic('orders', { subscriberGroups: ['billing'], ...config });
  }, config);
}

export async function openConnected(openTab, config) {
  const tab = await openTab();
  await connectTab(tab, config);
  return tab;
}

/** A number picks its own channel. Anything else goes to channel 0. */
export function publish(tab, values) {
  return tab.evaluate(async (values) => {
    const publisher = await window.orders.createPublisher({
      orderBy: (value) => (Number.isInteger(value) ? value : 0),
    });
    await Promise.all(values.map((value) => publisher.publish(value)));
    await publisher.close();
  }, values);
}

export const remaining = (tab) => tab.evaluate(() => window.orders.getRemainingMessages('billing'));
