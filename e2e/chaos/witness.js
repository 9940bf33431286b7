import { HISTORY_CHANNEL } from './plan.js';

/** Gathers every tab's events, by way of a page that does not use tabtopics. */
export class Witness {
  history = [];
  /** The values that have been acknowledged. A repeat under a dedupe key counts once. */
  acknowledged = new Set();
  /** What state-page.js notes, which has a check of its own. */
  stateEvents = [];
  finishedTabs = new Set();
  #page;
  #lastNumbers = new Map();
  #valuesByCall = new Map();

  static async open(browser) {
    const witness = new Witness();
    witness.#page = await browser.openTab('/empty.html');
    await witness.#page.evaluate((name) => {
      window.batches = [];
      window.channel = new BroadcastChannel(name);
      window.channel.onmessage = ({ data }) => window.batches.push(data);
    }, HISTORY_CHANNEL);
    return witness;
  }

  note(event) {
    this.history.push({ ...event, at: Date.now() });
  }

  async collect() {
    const batches = JSON.parse(await this.#page.evaluate(() => JSON.stringify(window.batches.splice(0))));
    for (const { tab, number, json } of batches) {
      if (number !== (this.#lastNumbers.get(tab) ?? 0) + 1) throw new Error(`Part of ${tab}'s history went missing.`);
      this.#lastNumbers.set(tab, number);
      for (const event of JSON.parse(json)) this.#add(event);
    }
  }

  #add(event) {
    if (event.type === 'finished') return void this.finishedTabs.add(event.tab);
    if (event.type === 'state') return void this.stateEvents.push(event);
    if (event.type === 'publish') this.#valuesByCall.set(event.call, event.value);
    if (event.type === 'ack') this.acknowledged.add(this.#valuesByCall.get(event.call));
    this.history.push(event);
  }
}
