// Each step does one thing to the real topic and to the model, and compares what they say.
// `tab`, `who`, `where` and `which` are arbitrary numbers that pick a tab, a subscriber, a channel and an entry.
import { expect } from 'vitest';
import { crash, drain, openTab, pass, range, track } from '../subscriber/harness.test.support.ts';
import { Reader } from './topic-model.test.support.js';

const pick = (items, number) => items[number % items.length];
const filterFor = (parity) => (parity === undefined ? undefined : { parity });
const expectCode = (promise, code) => expect(promise).rejects.toMatchObject({ code });

/** Resolves to the group, or to nothing if the call had to be refused. */
async function expectGroup({ model, outcomes }, { group: name, parity }, call) {
  const group = model.groups.get(name) ?? new Reader(model, parity);
  model.groups.set(name, group);
  if (parity === undefined || parity === group.parity) return call.then(() => group);
  outcomes.add('mismatch');
  await expectCode(call, 'GROUP_MISMATCH');
}

export const TOPIC_STEPS = {
  async publish(world, { tab, values, isBatch }) {
    const { model, outcomes } = world;
    const publisher = await world.tabs[tab].createPublisher({ failOnFull: true, onFailure: 'continue' });
    const publishOne = async ({ orderId, dedupeKey, parity }) => {
      const serial = world.publishedCount++;
      // A Map cannot go as text, so both of the encodings are in play.
      const value = { serial, parity, ...(serial % 5 === 0 && { extra: new Map() }) };
      const entry = model.publish(value, orderId, dedupeKey, Date.now());
      const publishing = publisher.publish(value, { orderId, dedupeKey });
      outcomes.add(entry ? (entry.value === value ? 'stored' : 'duplicate') : 'full');
      if (!entry) return expectCode(publishing, 'TOPIC_FULL');
      const { channel, position, id } = await publishing;
      if (entry.value === value) Object.assign(entry, { position, id });
      expect({ channel, position, id }).toEqual({ channel: entry.channel, position: entry.position, id: entry.id });
    };
    // How much of one batch fits depends on when retention runs, which the model leaves open.
    if (isBatch && model.config.capacity === Infinity) await Promise.all(values.map(publishOne));
    else for (const value of values) await publishOne(value);
    await publisher.close();
  },

  async ensureGroup(world, step) {
    await expectGroup(
      world,
      step,
      world.tabs[step.tab].ensureSubscriberGroup(step.group, { filter: filterFor(step.parity) }),
    );
  },

  async destroyGroup(world, { tab, group }) {
    await world.tabs[tab].destroySubscriberGroup(group);
    await pass();
    world.forget(({ reader }) => reader === world.model.groups.get(group));
    world.model.groups.delete(group);
    await expectCode(world.tabs[tab].getRemainingMessages(group), 'UNKNOWN_GROUP');
  },

  async subscribe(world, step) {
    const { model } = world;
    const { tab, isMember, parity, completeOnEmpty } = step;
    const pins = step.pins?.map((pin) => pin % model.channels.length);
    const group = isMember ? step.group : undefined;
    const creating = world.tabs[tab].createSubscriber({
      group,
      filter: filterFor(parity),
      channels: pins,
      completeOnEmpty,
    });
    const reader = isMember ? await expectGroup(world, step, creating) : new Reader(model, parity, pins);
    if (!reader) return;
    if (!isMember) model.directs.add(reader);
    const commits = isMember ? reader.holds : [...reader.holds];
    world.subscribers.push({
      real: await creating,
      tab,
      reader,
      isMember,
      pins,
      completeOnEmpty,
      commits,
      places: new Map(),
    });
  },

  async configure(world, { tab, changes }) {
    await world.inspect(tab);
    await world.tabs[tab].getTopicService().getTopic('orders', changes);
    world.model.configure(changes);
  },

  async clear({ model, tabs }, { tab, where, which, isWhole }) {
    const entry = pick(pick(model.channels, where).entries, which);
    if (isWhole || !entry) {
      model.channels.forEach(({ entries }, channel) => model.dropBefore(channel, entries.length));
      model.keys.clear();
      return tabs[tab].clear();
    }
    model.dropBefore(entry.channel, entry.index + 1);
    await tabs[tab].clear(new Map([[entry.channel, entry.position]]));
  },

  async destroy(world, { tab, config }) {
    await world.tabs[tab].destroy();
    await pass();
    expect(world.tabs.map((topic) => topic.isDestroyed())).toEqual([true, true]);
    world.forget(() => true);
    await world.create(config);
  },

  /** With both tabs gone the engine stops, and the next starts from what was stored. */
  async reopen(world, { tab, isWhole, isCrash }) {
    const gone = isWhole ? range(2) : [tab];
    for (const each of gone) await (isCrash ? crash(world.tabs[each]) : world.tabs[each].getTopicService().close());
    world.forget((subscriber) => gone.includes(subscriber.tab));
    for (const each of gone) world.tabs[each] = await openTab();
    if (isCrash) await pass(2000);
  },

  wait: (_, { ms }) => pass(ms),
  inspect: (world, { tab }) => world.inspect(tab),
};

export const SUBSCRIBER_STEPS = {
  async receive(world, subscriber, { max }) {
    const controller = new AbortController();
    const { signal } = controller;
    const outcome = track(max ? subscriber.real.receive(max, { signal }) : subscriber.real.receive({ signal }));
    await pass();
    const isEmpty = !world.available(subscriber).length;
    expect(outcome.state).toBe(isEmpty && !subscriber.completeOnEmpty ? 'pending' : 'resolved');
    controller.abort();
    const elements = [outcome.value ?? []].flat();
    expect(elements.length).toBeGreaterThanOrEqual(isEmpty ? 0 : 1);
    expect(elements.length).toBeLessThanOrEqual(max || 1);
    for (const element of elements) world.noteReceived(subscriber, element);
    world.outcomes.add(isEmpty ? 'empty' : 'received');
  },

  async drain(world, subscriber) {
    for (const element of await drain(subscriber.real)) world.noteReceived(subscriber, element);
    expect(world.available(subscriber)).toEqual([]);
  },

  async consume(world, subscriber, { max }) {
    const handled = [];
    const consumer = subscriber.real.consume((element) => handled.push(element), { concurrency: max || 1 });
    await pass();
    await consumer.stop();
    for (const element of handled) {
      world.noteReceived(subscriber, element);
      subscriber.commits[element.channel] = subscriber.places.get(element.channel);
      world.outcomes.add('consumed');
    }
    expect(world.available(subscriber)).toEqual([]);
  },

  async peek(world, subscriber, { where }) {
    const channel = where % world.model.channels.length;
    const peeking = subscriber.real.peek(channel);
    if (subscriber.places.has(channel)) world.expectNext(subscriber, channel, await peeking);
    else await expectCode(peeking, 'NOT_OWNER');
  },

  async commit({ model, outcomes }, { real, reader, places, commits }, { where, which }) {
    const channel = where % model.channels.length;
    const { entries, head } = model.channels[channel];
    const committed = commits[channel] ?? 0;
    // Whether a value that could never be delivered counts as read depends on prefetch.
    const isDecided = (entry) => entry.index < committed || (entry.index >= head && reader.wants(entry));
    const entry = pick(entries.slice(Math.max(0, committed - 2)).filter(isDecided), which);
    if (!entry) return;
    const isRead = entry.index < (places.get(channel) ?? 0);
    const status = !isRead ? 'rejected' : entry.index < committed ? 'already-committed' : 'committed';
    expect(await real.commit(channel, entry.position)).toEqual({ status, success: isRead });
    if (status === 'committed') commits[channel] = entry.index + 1;
    outcomes.add(status);
  },

  async seek(world, subscriber, { where, which, to, shouldCommit }) {
    const { model } = world;
    const { real, places, commits } = subscriber;
    const channel = where % model.channels.length;
    const entry = pick(model.channels[channel].entries, which);
    const seekTo = (target) => (shouldCommit ? real.seekAndCommit(channel, target) : real.seek(channel, target));
    const timeMs = (entry?.timestamp ?? Date.now()) - (which % 2);
    const [wanted, seeking, isCommitting] = {
      head: () => [0, real.seekToHead(channel).then((landings) => landings.get(channel)), false],
      tail: () => [Infinity, real.seekToTail(channel).then((landings) => landings.get(channel)), false],
      date: () => [model.placeAfterTime(channel, timeMs), seekTo(new Date(timeMs)), shouldCommit],
      position: () => [entry.index + 1, seekTo(entry.position), shouldCommit],
    }[to === 'position' && !entry ? 'date' : to]();
    if (!places.has(channel)) return expectCode(seeking, 'NOT_OWNER');

    const place = model.clamp(channel, wanted);
    expect(world.placeAfter(channel, await seeking)).toBe(place);
    if (place < commits[channel]) world.outcomes.add('rolled back');
    commits[channel] = isCommitting ? place : Math.min(commits[channel] ?? 0, place);
    world.moveTo(subscriber, channel, place);
  },

  async close(world, subscriber) {
    await subscriber.real.close();
    world.forget((other) => other === subscriber);
  },
};

export async function runStep(world, step) {
  const subscriber = pick(world.subscribers, step.who);
  if (step.name in TOPIC_STEPS) await TOPIC_STEPS[step.name](world, step);
  else if (subscriber) await SUBSCRIBER_STEPS[step.name](world, subscriber, step);
  await world.settle();
}
