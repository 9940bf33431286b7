import { connect } from 'tabtopics/testing';
import { describe, expect, it, vi } from 'vitest';
import { backlogOf, drain, expectFailure, statsOf, valuesOf } from './tabs.test.support.js';

const billing = (kind) => ({ subscriberGroups: [{ name: 'billing', filter: { kind } }] });

/** Leaves one value in the group `billing`, and closes, which stops the engine. */
async function leaveBacklog() {
  const session = await connect({ topics: { orders: billing('old') } });
  await session.publish('orders', { kind: 'old' });
  await session.close();
}

async function deploy(config) {
  const session = await connect({ topics: { orders: config } });
  const errors = [];
  session.on('error', (error) => errors.push(error));
  return { session, errors };
}

async function consumeBacklog(topic, options = {}) {
  const member = await topic.createSubscriber({ group: 'billing', completeOnEmpty: true, ...options });
  const elements = await drain(member);
  for (const element of elements) await element.commit();
  await member.close();
  return valuesOf(elements);
}

describe('a mapping that does not fit the backlog', () => {
  it.each([
    ['elementCalculator', 'fixed', 'binary'],
    ['durability', 'none', 'relaxed'],
  ])('leaves %s as stored, says so once, and applies when the backlog has drained', async (option, wanted, stored) => {
    await leaveBacklog();
    const { session, errors } = await deploy({ [option]: wanted });
    await session.publish('orders', { kind: 'old' });
    const topic = await session.getTopic('orders');
    expect((await statsOf(topic)).config[option]).toBe(stored);
    expect(errors).toMatchObject([{ code: 'CONFIG_MISMATCH', message: expect.stringContaining(option) }]);

    expect(await consumeBacklog(topic)).toHaveLength(2);
    await vi.waitFor(async () => expect((await statsOf(topic)).config[option]).toBe(wanted));
    expect(errors).toHaveLength(1);
  });

  it("keeps a group's filter until then, even for a member that gives the new one", async () => {
    await leaveBacklog();
    const { session, errors } = await deploy(billing('new'));
    const topic = await session.getTopic('orders');
    expect(await consumeBacklog(topic, { filter: { kind: 'new' } })).toEqual([{ kind: 'old' }]);
    for (const kind of ['old', 'new']) await session.publish('orders', { kind });
    expect(await backlogOf(topic, 'billing')).toEqual([{ kind: 'new' }]);
    expect(errors).toHaveLength(1);
  });

  it('applies after a restart, in a session that has no mapping', async () => {
    await leaveBacklog();
    const { session } = await deploy({ elementCalculator: 'fixed' });
    await session.getTopic('orders');
    await session.close();
    const topic = await (await connect()).getTopic('orders');
    await consumeBacklog(topic);
    await vi.waitFor(async () => expect((await statsOf(topic)).config.elementCalculator).toBe('fixed'));
  });

  it('is dropped when a later deploy goes back to the stored config', async () => {
    await leaveBacklog();
    await (await deploy({ elementCalculator: 'fixed' })).session.getTopic('orders');
    const topic = await (await deploy({ elementCalculator: 'binary' })).session.getTopic('orders');
    await consumeBacklog(topic);
    expect((await statsOf(topic)).config.elementCalculator).toBe('binary');
  });

  it('creates its new groups at once, so that they miss nothing', async () => {
    await leaveBacklog();
    const { session } = await deploy({ elementCalculator: 'fixed', subscriberGroups: ['audit'] });
    await session.publish('orders', 'seen');
    expect(await backlogOf(await session.getTopic('orders'), 'audit')).toEqual(['seen']);
  });

  it('still rejects config that is passed to getTopic, and applies the rest of it', async () => {
    await leaveBacklog();
    const { session } = await deploy({ durability: 'none' });
    await expectFailure(session.getTopic('orders', { elementCalculator: 'fixed' }), 'CONFIG_MISMATCH');
    const topic = await session.getTopic('orders', { capacity: 5000 });
    expect((await statsOf(topic)).config).toMatchObject({ capacity: 5000, durability: 'relaxed' });
  });
});
