// The real topic in two tabs, beside its model.
import { comparePositions } from 'tabtopics/testing';
import { expect } from 'vitest';
import { ascending, openTab, pass, range, statsOf } from '../subscriber/harness.test.support.ts';
import { TopicModel } from './topic-model.test.support.js';

export class World {
  /** Each tab's handle on the topic. */
  tabs = [];
  /**
   * The open subscribers, as `{ real, tab, reader, isMember, pins, places, commits }`.
   * `places` maps each owned channel to the first entry not yet received.
   */
  subscribers = [];
  publishedCount = 0;

  /** `outcomes` gathers the kinds of thing that happened, to show that the runs reach them. */
  constructor(outcomes) {
    this.outcomes = outcomes;
  }

  async create(config) {
    this.model = new TopicModel(config);
    this.subscribers = [];
    for (const tab of range(2)) {
      const session = this.tabs[tab]?.getTopicService();
      const given = { ...config, elementCalculator: 'fixed' };
      this.tabs[tab] = await (session?.getTopic('orders', given) ?? openTab(given));
    }
  }

  forget(isGone) {
    for (const { real, reader } of this.subscribers.filter(isGone)) {
      expect(real.isActive()).toBe(false);
      this.model.directs.delete(reader);
    }
    this.subscribers = this.subscribers.filter((subscriber) => !isGone(subscriber));
  }

  /** The place that follows a position. */
  placeAfter(channel, position) {
    const { entries } = this.model.channels[channel];
    return entries.filter((entry) => comparePositions(entry.position, position) <= 0).length;
  }

  /** What the subscriber has yet to receive, in all its channels. */
  available({ reader, places }) {
    return [...places].flatMap(([channel, place]) => this.model.wanted(reader, channel, place));
  }

  expectNext({ reader, places }, channel, element) {
    const [entry] = this.model.wanted(reader, channel, places.get(channel));
    if (!entry) return expect(element).toBeNull();
    const { value, position, timestamp, id } = entry;
    expect(element).toEqual({ value, channel, position, timestamp, id, commit: expect.any(Function) });
    return entry;
  }

  moveTo(subscriber, channel, place) {
    subscriber.places.set(channel, place);
    if (!subscriber.isMember) subscriber.reader.holds[channel] = place;
  }

  noteReceived(subscriber, element) {
    expect([...subscriber.places.keys()]).toContain(element.channel);
    this.moveTo(subscriber, element.channel, this.expectNext(subscriber, element.channel, element).index + 1);
  }

  /** Call after each step. The engine may choose the owners, within the rules; a new owner starts at the commit. */
  async settle() {
    await pass();
    this.model.retain(Date.now());
    const channels = range(this.model.channels.length);
    for (const { real, reader, isMember, places } of this.subscribers) {
      const owned = real.getChannels();
      if (!isMember) expect(owned).toEqual(channels.filter((channel) => reader.reads(channel)));
      for (const channel of places.keys()) if (!owned.includes(channel)) places.delete(channel);
      for (const channel of owned) if (!places.has(channel)) places.set(channel, reader.holdIn(channel));
    }
    for (const group of this.model.groups.values()) {
      const members = this.subscribers.filter(({ reader }) => reader === group);
      const unpinned = members.filter(({ pins }) => !pins);
      for (const channel of channels) {
        const pinners = members.filter(({ pins }) => pins?.includes(channel));
        const candidates = pinners.length ? pinners : unpinned;
        const owners = members.filter(({ places }) => places.has(channel));
        expect(owners.map((owner) => candidates.includes(owner))).toEqual(candidates.length ? [true] : []);
      }
      const shares = ascending(unpinned.map(({ places }) => places.size));
      if (shares.length) expect(shares.at(-1) - shares[0]).toBeLessThanOrEqual(1);
    }
  }

  /** Compares all that is stored. It is a step of its own, since looking makes the engine catch up on retention. */
  async inspect(tab) {
    const { model } = this;
    const topic = this.tabs[tab];
    const stats = await statsOf(topic);
    expect(topic.getChannelCount()).toBe(model.channels.length);
    expect(await topic.getSubscriberGroups()).toEqual(new Set(model.groups.keys()));
    expect(stats.directSubscribers).toBe(model.directs.size);
    for (const [channel, { entries, head }] of model.channels.entries()) {
      const stored = entries.slice(head).map(({ id, value }) => [id, value]);
      expect((await topic.browse(channel, { max: Infinity })).map(({ id, value }) => [id, value])).toEqual(stored);
      expect(stats.channels[channel].messages).toBe(stored.length);
      expect(stats.channels[channel].bytes > 0).toBe(stored.length > 0);
      for (const [name, group] of model.groups) {
        const [least, most] = model.remaining(group, channel);
        const remaining = await topic.getRemainingMessages(name, channel);
        expect(remaining).toBeGreaterThanOrEqual(least);
        expect(remaining).toBeLessThanOrEqual(most);
      }
    }
    for (const { real, places } of this.subscribers) {
      const [heads, tails] = [await real.getHeads(), await real.getTails()];
      for (const channel of places.keys()) {
        const { entries, head } = model.channels[channel];
        expect([heads, tails].map((edge) => this.placeAfter(channel, edge.get(channel)))).toEqual([
          head,
          entries.length,
        ]);
      }
    }
  }
}
