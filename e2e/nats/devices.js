import { launchChromium, waitFor } from '../support/index.js';
import { ORDERS, expect, range, test as base } from './fixtures.js';
import { RECONNECT } from './nats-server.js';

/** One browser profile. Nothing reads the group `audit`, so the topic keeps all that it was given. */
class Device {
  bridgeTabs = [];

  constructor(browser, wsUrl) {
    this.browser = browser;
    this.wsUrl = wsUrl;
  }

  /** Opens the tab that publishes and looks. It has no bridge. */
  async openApp(config, path) {
    this.app = await this.browser.openTab(path);
    await this.app.evaluate(async (config) => {
      const session = await tabtopics.connect();
      window.topic = await session.getTopic('orders', { subscriberGroups: ['audit'], ...config });
      window.publisher = await window.topic.createPublisher();
    }, config);
  }

  async startBridge(tab, script = '/app.js') {
    await tab.evaluate(
      async ([script, connectionOptions, options]) => {
        const { bridge, connect, wsconnect } = await import(script);
        window.sync = await bridge(await connect(), await wsconnect(connectionOptions), options);
        window.losses = [];
        for (const event of ['gap', 'set-aside']) window.sync.on(event, (detail) => window.losses.push(detail));
      },
      [script, { servers: this.wsUrl, ...RECONNECT }, { ...ORDERS, direction: 'both' }],
    );
    return tab;
  }

  async addBridgeTab(script) {
    this.bridgeTabs.push(await this.startBridge(await this.browser.openTab('/empty.html'), script));
  }

  states() {
    return Promise.all(this.bridgeTabs.map((tab) => tab.evaluate(() => window.sync.getStatus().state)));
  }

  /** Takes the working tab out of `bridgeTabs`. */
  async takeActiveTab() {
    const states = await waitFor('a tab to work', () => this.states().then((all) => all.includes('active') && all));
    return this.bridgeTabs.splice(states.indexOf('active'), 1)[0];
  }

  /** In small lots, as an app would, so that faults fall between some of them. */
  publish(values) {
    return this.app.evaluate(async (values) => {
      while (values.length) await Promise.all(values.splice(0, 25).map((value) => window.publisher.publish(value)));
    }, values);
  }

  remaining(group) {
    return this.app.evaluate((group) => window.topic.getRemainingMessages(group), group);
  }

  async values() {
    const text = await this.app.evaluate(async () => {
      const elements = [];
      for (let channel = 0; channel < window.topic.getChannelCount(); channel++) {
        for (let page = []; (page = await window.topic.browse(channel, { after: page.at(-1)?.position })).length;) {
          elements.push(...page);
        }
      }
      return JSON.stringify(elements.map(({ value }) => value));
    });
    return JSON.parse(text);
  }

  /** Waits until the topic has this many values and nothing is left to send. */
  async settle(count) {
    await expect.poll(() => this.remaining('audit'), { timeout: 120_000 }).toBeGreaterThanOrEqual(count);
    await expect.poll(() => this.remaining('nats:ORDERS/orders.all')).toBe(0);
    for (const tab of this.bridgeTabs) expect(await tab.evaluate(() => window.losses)).toEqual([]);
    expect(this.browser.pageErrors).toEqual([]);
  }
}

export const test = base.extend({
  openDevice: async ({ server, nats, addStream }, use) => {
    await Promise.all([addStream(), server.bundle('./e2e/nats/page.js', { path: '/app.js' })]);
    const browsers = [];
    await use(async (bridgeTabCount, config, appPath) => {
      const device = new Device(await launchChromium({ baseURL: server.url }), nats.wsUrl);
      browsers.push(device.browser);
      await device.openApp(config, appPath);
      while (device.bridgeTabs.length < bridgeTabCount) await device.addBridgeTab();
      return device;
    });
    await Promise.all(browsers.map((browser) => browser.close()));
  },
});

export const valuesFrom = (from, count, first = 0) => range(count, first).map((index) => `${from} ${index}`);

/** The sort is stable, so two lists agree exactly when they hold the same values in each sender's order. */
export const bySender = (values) => values.toSorted((a, b) => a.charCodeAt(0) - b.charCodeAt(0)).join('\n');
