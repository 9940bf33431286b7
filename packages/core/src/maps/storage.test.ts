import fc from 'fast-check';
import { expect, it } from 'vitest';
import { openMap } from '../commands/maps.ts';
import { Engine, MemoryDatabase } from '../index.ts';
import { prefixRange } from '../store/store.ts';
import { TopicError, ignore, range } from '../wire/index.ts';

const runtime = { now: () => 0, randomId: () => 'id', setTimer: () => ignore, watchSession: () => ignore };

/** No session watches the map, so each edit reads it from the store afresh. */
async function openStored() {
  const store = new MemoryDatabase('store').open();
  const engine = await Engine.start(store, runtime);
  const edit = (change) => engine.run(async (tx) => change(await openMap(tx, { name: 'map' })));
  const read = () => edit(({ contents }) => new Map([...contents.entries].map(([key, { value }]) => [key, value])));
  return { store, engine, edit, read, pages: () => store.read(prefixRange('map-page')) };
}

const set = (draft, key, value) => draft.set(key, value, value.length, 1, undefined);

it('stores each live key once and nothing else, whatever is written or fails', async () => {
  const write = fc.tuple(fc.nat(40), fc.constantFrom(0, 0, 1, 300, 3000, 7000, 20_000));
  const transactions = fc.array(fc.tuple(fc.array(write, { maxLength: 30 }), fc.boolean()), { maxLength: 20 });
  const property = fc.asyncProperty(transactions, fc.boolean(), async (all, isWatched) => {
    const { engine, edit, read, pages } = await openStored();
    const remote = engine.connect('session', 1, { emit: ignore, mute: ignore, close: ignore });
    if (isWatched) await remote.maps.watch([{ name: 'map' }], 'writer');
    let model = new Map();
    for (const [writes, isFailing] of all) {
      const next = new Map(model);
      await edit((draft) => {
        for (const [number, length] of writes) {
          const [key, value] = [`k${number}`, '1'.repeat(length)];
          if (length) set(draft, key, next.set(key, value).get(key));
          else draft.delete((next.delete(key), key));
        }
        if (isFailing) throw new TopicError('STORAGE_FAILED', 'No.');
        model = next;
      }).catch(ignore);
    }
    expect(await read()).toEqual(model);
    expect((await pages()).flatMap(({ keys }) => keys).sort()).toEqual([...model.keys()].sort());
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

it('needs no more pages after many writes than after one round', async () => {
  const { edit, pages } = await openStored();
  const counts = [];
  for (const round of range(30)) {
    await edit((draft) => {
      for (const index of range(1000)) {
        draft.delete(`${round - 1}-${index}`);
        set(draft, `${round}-${index}`, '1'.repeat(100));
      }
    });
    counts.push((await pages()).length);
  }
  expect(counts.at(-1)).toBeLessThanOrEqual(1.2 * counts[0]);
});

it('reports a damaged page once, and keeps the other keys', async () => {
  const { store, engine, edit, read } = await openStored();
  await edit((draft) => ['a', 'b'].forEach((key) => set(draft, key, '1'.repeat(10_000))));
  await store.write([{ key: ['map-page', 'id', 0], value: { keys: ['a'] } }], 'relaxed');
  const errors = [];
  engine.connect('session', 1, { emit: ({ error }) => error && errors.push(error), mute: ignore, close: ignore });
  expect([[...(await read()).keys()], [...(await read()).keys()]]).toEqual([['b'], ['b']]);
  expect(errors).toMatchObject([{ code: 'STORAGE_FAILED', message: expect.stringContaining('Map "map" lost') }]);
});

it('cuts off a tab that reads nothing, and no tab that keeps up', async () => {
  const { engine, edit } = await openStored();
  const [hung, healthy] = [[], []];
  for (const [id, types] of Object.entries({ hung, healthy })) {
    const emit = ({ type, bytes }) => {
      types.push(type);
      if (types === healthy && bytes) void remote.maps.acknowledge(bytes);
    };
    const remote = engine.connect(id, 1, { emit, mute: ignore, close: ignore });
    await remote.maps.watch([{ name: 'map' }], id);
  }
  for (const revision of range(10)) await edit((draft) => draft.set('a', '1', 30 * 2 ** 20, revision + 1, undefined));
  expect(hung).toEqual(['welcome', ...Array(4).fill('state'), 'cut-off']);
  expect(healthy).toEqual(['welcome', ...Array(11).fill('state')]);
});
