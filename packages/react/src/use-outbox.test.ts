import { PermanentError, RetryLater } from 'tabtopics';
import { connect } from 'tabtopics/testing';
import { expect, test, vi } from 'vitest';
import { useOutbox, useOutboxItems } from './index.ts';
import { mount } from './mount.test.support.js';

test('the items and `blocked` follow each write, within the limit', async () => {
  let isDown = true;
  function send(value) {
    if (value === 'bad') throw new PermanentError('Refused.');
    if (isDown) throw new RetryLater(undefined, { message: 'Down.' });
  }
  const useBoth = ({ name = 'o', limit }) => {
    const result = useOutbox(name, { send });
    return { ...result, items: useOutboxItems(result.outbox, { limit }) };
  };
  const view = mount(await connect(), useBoth, {});
  const shown = () => view.current.items.map(({ value, status }) => `${value} ${status}`);
  const [, { id }] = await Promise.all(['bad', 'good'].map((value) => view.current.enqueue(value)));
  await expect.poll(() => view.current.blocked).toMatchObject({ id, error: 'Down.' });
  await expect.poll(shown).toEqual(['bad dead', 'good waiting']);
  const { items } = view.current;
  expect(view.render({}).at(-1).items).toBe(items);
  view.render({ limit: 1 });
  await expect.poll(shown).toEqual(['bad dead']);

  isDown = false;
  await view.current.outbox.drain();
  await expect.poll(() => [view.current.pending, view.current.blocked]).toEqual([0, undefined]);
  expect(view.render({ name: 'other' })[0].items).toEqual([]);
});

test('a form that is enqueued before the outbox is open is captured at the call', async () => {
  const send = vi.fn();
  const view = mount(await connect(), () => useOutbox('o', { send }));
  for (const form of [new FormData(), new URLSearchParams()]) {
    form.append('title', 'Tea');
    void view.current.enqueue(form);
    form.append('title', 'too late');
  }
  await expect
    .poll(() => send.mock.calls.map(([form]) => [form.constructor, form.getAll('title')]))
    .toEqual([
      [FormData, ['Tea']],
      [URLSearchParams, ['Tea']],
    ]);
});
