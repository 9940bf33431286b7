// Tabs that share the map `cart`, and may stand in the election `feed`.
import { expect } from './fixtures.js';

/** Leaves `session`, `cart`, `state` (the module) and `errors` on the tab's `self`. */
export function openCart(tab, options = {}) {
  return tab.evaluate(async (options) => {
    self.state = await import('tabtopics/state');
    self.session = await tabtopics.connect(options);
    self.errors = [];
    self.session.on('error', ({ code }) => self.errors.push(code));
    self.cart = await self.state.openMap(self.session, 'cart');
  }, options);
}

export async function openCarts(openTab, count, options) {
  const tabs = [];
  while (tabs.length < count) {
    tabs.push(await openTab());
    await openCart(tabs.at(-1), options);
  }
  return tabs;
}

export const cartOf = (tab) => tab.evaluate(() => Object.fromEntries(self.cart));

export async function expectCarts(tabs, contents) {
  for (const tab of tabs) await expect.poll(() => cartOf(tab)).toEqual(contents);
}

/** Leaves `election`, and each leadership in `terms`. Resolves once the engine knows of the candidate. */
export function standForFeed(tab, options) {
  return tab.evaluate(async (options) => {
    const { listLeaders, runAsLeader } = await import('tabtopics/leader');
    self.terms = [];
    self.election = runAsLeader(self.session, 'feed', (leadership) => void self.terms.push(leadership), options);
    await listLeaders(self.session);
  }, options);
}

export const leading = (tabs) => Promise.all(tabs.map((tab) => tab.evaluate(() => self.election.isLeader)));
