import { connect, reset } from 'tabtopics/testing';
import { afterEach, expect, test, vi } from 'vitest';
import { reactive, readonly, ref } from 'vue';

afterEach(async () => {
  vi.restoreAllMocks();
  await reset();
});

async function roundTrip(value) {
  const session = await connect();
  const subscriber = await session.createSubscriber('t');
  await session.publish('t', value);
  return (await subscriber.receive()).value;
}

const LONG = 'x'.repeat(20_000);

test.for(
  Object.entries({
    'a long string': (wrap) => wrap({ text: LONG }),
    'a Map and a Set': (wrap) => wrap({ map: new Map([[{ key: 1 }, { set: new Set([[1]]) }]]) }),
    'a proxy deep in plain data': (wrap) => [new Map([[1, new Set([{ list: wrap([/a/]) }])]])],
    'holes and named properties': (wrap) => wrap(Object.assign(new Array(3), { 1: 'item', name: 'extra' })),
    'an own __proto__': (wrap) => wrap(Object.fromEntries([['__proto__', [LONG]]])),
    'binary data and dates': (wrap) => wrap({ floats: new Float32Array(2), at: new Date(5) }),
    "an error's cause": (wrap) => new RangeError('far', { cause: wrap({ limit: 1 }) }),
    'a hundred levels': (wrap) => wrap(Array.from({ length: 100 }).reduce((inner) => ({ inner }), 1)),
  }),
)('a proxy is taken as its data: %s', async ([, create]) => {
  const expected = structuredClone(create((plain) => plain));
  for (const wrap of [reactive, (plain) => readonly(reactive(plain)), (plain) => new Proxy(plain, {})]) {
    expect(await roundTrip(create(wrap))).toStrictEqual(expected);
  }
});

test('cycles, shared parts and unwrapped refs are as the proxy shows them', async () => {
  const state = reactive({ count: ref(1), first: {} });
  Object.assign(state, { self: state, second: state.first });
  const copy = await roundTrip(state);
  expect([copy.count, copy.self === copy, copy.first === copy.second]).toEqual([1, true, true]);
});

test('what cannot be stored is refused inside a proxy too', async () => {
  for (const part of [() => {}, Promise.resolve(), new WeakMap()]) {
    await expect(roundTrip(reactive({ part }))).rejects.toMatchObject({ code: 'INVALID_VALUE' });
  }
});

test('a plain value is not walked for proxies', async () => {
  const session = await connect();
  const read = vi.fn(() => new Set([LONG]));
  await session.publish('t', Object.defineProperty({}, 'text', { enumerable: true, get: read }));
  // To try it as text, to measure it and to clone it.
  expect(read).toHaveBeenCalledTimes(3);
});

test('options, positions and elements may be proxies', async () => {
  const selection = () => reactive({ filter: { n: { $in: [1, 2] } }, convert: { m: 'n' } });
  const subscriberGroups = [{ name: 'mapped', ...selection() }];
  const session = await connect(
    reactive({ topics: { t: { channelCount: 1, retainConsumed: true, subscriberGroups } } }),
  );
  const topic = await session.getTopic('t');
  await topic.ensureSubscriberGroup('ensured', selection());
  const direct = await topic.createSubscriber(reactive({ channels: [0], ...selection() }));
  const publisher = await topic.createPublisher(reactive({ orderBy: { id: 0 } }));
  const [, first] = await Promise.all([0, 1, 2].map((n) => publisher.publish({ n })));
  expect((await direct.receive()).value).toEqual({ m: 1 });

  for (const group of ['mapped', 'ensured']) {
    const member = await topic.createSubscriber({ group });
    const element = reactive(await member.receive());
    expect(element.value).toEqual({ m: 1 });
    expect(await element.commit()).toMatchObject({ status: 'committed' });
    await member.seek(0, reactive(first.position));
    await member.commit(reactive(new Map([[0, first.position]])));
    expect((await member.receive()).value).toEqual({ m: 2 });
  }
});
