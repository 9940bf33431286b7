import { expect, test, vi } from 'vitest';
import { PENDING, failWith, hang, openTab, range, refuse } from './tabs.test.support.js';

test("a listener gets the present state, then other tabs' changes, and never the same twice", async () => {
  const a = await openTab({ send: (value) => value === 'bad' && refuse() });
  const b = await openTab();
  const states = [];
  const remove = b.outbox.onChange((state) => states.push(Object.values(state).join()));
  const reaches = (state) => expect.poll(() => states.at(-1)).toBe(state);
  await reaches('0,0,false');
  await a.outbox.pause();
  await reaches('0,0,true');
  await Promise.all([a.outbox.enqueue('good'), a.outbox.enqueue('bad')]);
  await reaches('2,0,true');
  await a.outbox.resume();
  await reaches('0,1,false');
  await a.outbox.discard((await a.outbox.getDeadLetters())[0].id);
  await reaches('0,0,false');
  expect(states.filter((state, index) => state === states[index - 1])).toEqual([]);

  remove();
  const later = vi.fn();
  b.outbox.onChange(later);
  await a.outbox.pause();
  await expect.poll(() => later.mock.lastCall).toEqual([{ pending: 0, dead: 0, paused: true }]);
  expect(states.at(-1)).toBe('0,0,false');
});

test('a listener that throws is logged, and stops no other', async () => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
  const { outbox } = await openTab();
  const error = new Error('listener');
  outbox.onChange(failWith(error));
  await outbox.drain();
  expect(logged).toHaveBeenCalledWith('tabtopics:', error);
});

test('drain covers an enqueue that was not awaited, and needs no timer', async () => {
  const { outbox, sent } = await openTab({ send: (value) => value % 7 || refuse() });
  vi.useFakeTimers();
  for (const value of range(40)) void outbox.enqueue(value);
  await outbox.drain();
  expect(sent()).toEqual(range(40));
});

test('a backlog is announced now and then, not value by value, and also when it stalls', async () => {
  vi.useFakeTimers();
  const send = (value, context) => (value < 150 ? new Promise((done) => setTimeout(done, 1)) : hang(value, context));
  const { outbox } = await openTab({ send });
  const counts = [];
  outbox.onChange(({ pending }) => counts.push(pending));
  for (const value of range(200)) void outbox.enqueue(value);
  await vi.advanceTimersByTimeAsync(250);
  expect(counts.at(-1)).toBe(50);
  expect(counts.length).toBeLessThan(8);
});

test('drain rejects with the reason of its signal, and when the outbox or its session closes', async () => {
  const [a, b] = [await openTab({ send: hang }), await openTab({ send: hang })];
  await a.outbox.enqueue(1);
  const controller = new AbortController();
  const drains = Promise.allSettled([a.outbox.drain(), b.outbox.drain()]);
  const aborted = a.outbox.drain({ signal: controller.signal });
  controller.abort('enough');
  await expect(aborted).rejects.toBe('enough');
  await Promise.all([a.outbox.close(), b.session.close()]);
  expect((await drains).map(({ reason }) => reason.code)).toEqual(['CLOSED', 'CLOSED']);
});

test('an idle outbox asks and publishes nothing, though somebody is listening', async () => {
  vi.useFakeTimers();
  const { session, outbox } = await openTab();
  outbox.onChange(() => {});
  await outbox.enqueue(1);
  await outbox.drain();
  await vi.advanceTimersByTimeAsync(1000);
  const topic = Object.getPrototypeOf(await session.getTopic(PENDING));
  const spies = [vi.spyOn(session, 'publish'), vi.spyOn(topic, 'browse'), vi.spyOn(topic, 'getRemainingMessages')];
  await vi.advanceTimersByTimeAsync(600_000);
  for (const spy of spies) expect(spy).not.toHaveBeenCalled();
});
