import { openMap } from 'tabtopics/state';
import { connect } from 'tabtopics/testing';
import { expect, test, vi } from 'vitest';
import { devtools, subscribeWithSelector } from 'zustand/middleware';
import { createStore } from 'zustand/vanilla';
import { failWritesOf, interceptWrites } from '../../testing/src/behaviour/tabs.test.support.js';
import { shared } from './index.ts';

const cart = (set) => ({
  items: [],
  note: 'none',
  isOpen: false,
  add: (item) => set(({ items }) => ({ items: [...items, item] })),
});
const create = (options) => createStore(shared(cart, { session: connect(), name: 'cart', ...options }));
const stored = async () => Object.fromEntries(await openMap(await connect(), 'cart'));
const reaches = (store, state) => expect.poll(() => store.getState()).toMatchObject(state);

async function open(options) {
  const store = create(options);
  await store.shared.ready;
  return store;
}

test('tabs that change different fields keep both, and nothing else is stored', async () => {
  const [a, b] = [await open(), await open()];
  a.getState().add('tea');
  const { items } = a.getState();
  b.setState({ note: 'gift' });
  for (const store of [a, b]) await reaches(store, { items: ['tea'], note: 'gift' });
  expect(await stored()).toEqual({ items: ['tea'], note: 'gift' });
  expect(a.getState().items).toBe(items);
});

test('tabs that change one field end the same, and neither writes back what it hears', async () => {
  const [a, b] = [await open(), await open()];
  const map = await openMap(await connect(), 'cart');
  const heard = [];
  map.subscribe((changes) => heard.push(...changes.map(({ value }) => value)));
  a.setState({ note: 'a' });
  await reaches(b, { note: 'a' });
  a.setState({ note: 'first' });
  b.setState({ note: 'second' });
  await reaches(a, { note: 'second' });
  await Promise.all([a.shared.close(), b.shared.close()]);
  expect([b.getState().note, (await stored()).note]).toEqual(['second', 'second']);
  expect(heard).toEqual([...new Set(heard)]);
});

test("a new tab's initial state overwrites nothing, and its early updates build on what is stored", async () => {
  const first = await open();
  first.setState({ items: ['tea'], note: 'gift' });
  await first.shared.close();

  const late = create({ pick: ['items', 'note'] });
  late.getState().add('milk');
  late.setState({ isOpen: true });
  expect(late.getState().items).toEqual(['milk']);
  await late.shared.ready;
  expect(late.getState()).toMatchObject({ items: ['tea', 'milk'], note: 'gift', isOpen: true });
  await expect.poll(stored).toEqual({ items: ['tea', 'milk'], note: 'gift' });
});

test.for([[['note']], [({ note }) => ({ note })]])('pick keeps other fields out, both ways', async ([pick]) => {
  const [all, some] = [await open(), await open({ pick })];
  some.setState({ isOpen: true });
  all.setState({ items: ['tea'], note: 'gift' });
  await reaches(some, { items: [], note: 'gift', isOpen: true });
  expect(await stored()).toEqual({ items: ['tea'], note: 'gift' });
});

test('a pick that builds new objects writes only when their field changes', async () => {
  const pick = ({ items }) => ({ items: items.slice(0, 1) });
  const [a, b] = [await open({ pick }), await open({ pick })];
  b.setState({ isOpen: true });
  a.setState({ items: ['tea', 'milk'] });
  await reaches(b, { items: ['tea'] });
  await b.shared.close();
  expect([await stored(), a.getState().items]).toEqual([{ items: ['tea'] }, ['tea', 'milk']]);
});

test('undefined reaches every tab, a removed key gives the initial value, and data never replaces an action', async () => {
  const [a, b] = [await open(), await open()];
  a.setState({ note: undefined });
  await expect.poll(() => b.getState().note).toBeUndefined();
  expect((await open()).getState().note).toBeUndefined();
  const map = await openMap(await connect(), 'cart');
  await Promise.all([map.set('add', 1), map.delete('note')]);
  for (const store of [a, b]) await reaches(store, { note: 'none', add: expect.any(Function) });
});

test('two stores of one session follow each other, and so do changes made by a listener', async () => {
  const session = await connect();
  const [a, b] = [await open({ session }), await open({ session })];
  b.subscribe(({ items }) => b.getState().note !== `${items.length}` && b.setState({ note: `${items.length}` }));
  a.getState().add('tea');
  for (const store of [a, b]) await reaches(store, { items: ['tea'], note: '1' });
  await expect.poll(stored).toEqual({ items: ['tea'], note: '1' });
});

test('a write that is not stored is undone, and every failure goes to onError', async () => {
  const disk = interceptWrites();
  const onError = vi.fn();
  const store = await open({ onError });
  failWritesOf(disk, 'doomed');
  store.setState({ note: 'doomed' });
  await reaches(store, { note: 'none' });
  store.setState({ items: [() => {}] });
  await expect.poll(() => onError.mock.calls.map(([{ code }]) => code)).toEqual(['STORAGE_FAILED', 'INVALID_VALUE']);

  const failure = new Error('no storage');
  const alone = create({ session: Promise.reject(failure), onError });
  await expect(alone.shared.ready).rejects.toBe(failure);
  alone.getState().add('tea');
  expect([alone.getState().items, onError.mock.lastCall]).toEqual([['tea'], [failure]]);
});

test('it works inside and outside other middleware', async () => {
  const options = () => ({ session: connect(), name: 'cart' });
  const inner = createStore(subscribeWithSelector(devtools(shared(cart, options()))));
  const outer = createStore(shared(subscribeWithSelector(cart), options()));
  const notes = vi.fn();
  inner.subscribe(({ note }) => note, notes);
  inner.getState().add('tea');
  outer.setState({ note: 'gift' });
  for (const store of [inner, outer]) await reaches(store, { items: ['tea'], note: 'gift' });
  expect(notes.mock.calls).toEqual([['gift', 'none']]);
});

test.for([
  [{ name: '' }, 'options.name'],
  [{ pick: 'note' }, 'options.pick'],
  [{ partialize() {} }, 'options.partialize'],
  [{ session: undefined }, 'options.session'],
])('%o is refused by name', ([options, named]) => {
  expect(() => shared(cart, { session: new Promise(() => {}), name: 'cart', ...options })).toThrow(named);
});
