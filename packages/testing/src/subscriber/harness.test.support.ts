// Importing this gives each test fake timers and a fresh database, and fails a test that logs an error unawares.
import type { TopicSession } from '@tabtopics/client/internal';
import { lifetimeOf } from '@tabtopics/common/resource';
import { MemoryDatabase, type Change } from '@tabtopics/core';
import { connect, reset, TopicError } from 'tabtopics/testing';
import type { Element, NamedTopic, Status, Subscriber, TopicConfig } from 'tabtopics/testing';
import { afterEach, beforeEach, expect, vi } from 'vitest';
import { Connection } from '../../../core/src/sessions/connection.ts';
import { SubscriberEndpoint } from '../../../core/src/sessions/subscriber-endpoint.ts';
import { unpack } from '../../../core/src/wire/index.ts';

let logged: unknown[] = [];

beforeEach(() => {
  vi.useFakeTimers();
  logged = [];
  vi.spyOn(console, 'error').mockImplementation((_prefix, error) => logged.push(error));
});

afterEach(async () => {
  await reset();
  await pass();
  vi.restoreAllMocks();
  vi.useRealTimers();
  expect(logged).toEqual([]);
});

/** The errors logged so far, which the test thereby expects. */
export const takeLogged = () => logged.splice(0);

/** Moves the clock, and lets everything that can happen by then happen. */
export async function pass(ms = 0): Promise<void> {
  await vi.advanceTimersByTimeAsync(ms);
}

/** Opens the topic in a session of its own, as another tab would. */
export async function openTab<V = unknown>(config?: TopicConfig, name = 'orders'): Promise<NamedTopic<V>> {
  return (await connect()).getTopic<V>(name, config);
}

/** Ends a tab with no goodbye, and waits until the engine has noticed. */
export async function crash(topic: NamedTopic<unknown>): Promise<void> {
  lifetimeOf(topic.getTopicService() as TopicSession).end(new TopicError('CLOSED', 'The tab crashed.'));
  await pass(100);
}

/** Publishes to one channel, or to the one that a function picks for each value. */
export async function publish<V>(
  topic: NamedTopic<V>,
  values: V[],
  channel: number | ((value: V) => number) = 0,
): Promise<Status[]> {
  const publisher = await topic.createPublisher({ orderBy: typeof channel === 'number' ? { id: channel } : channel });
  const statuses = await Promise.all(values.map((value) => publisher.publish(value)));
  await publisher.close();
  return statuses;
}

/** Spreads numbers over the channels. */
export const byValue = (value: number) => value;
export const range = (count: number, from = 0) => Array.from({ length: count }, (_, index) => from + index);
export const ascending = (numbers: number[]) => [...numbers].sort((a, b) => a - b);
export const valuesOf = <V>(elements: Element<V>[]) => elements.map(({ value }) => value);
export const withCode = (code: string, text = '') => ({ code, message: expect.stringContaining(text) });

/** Receives until nothing more comes. */
export async function drain<V>(subscriber: Subscriber<V>): Promise<Element<V>[]> {
  const elements: Element<V>[] = [];
  for (;;) {
    const controller = new AbortController();
    const batch = subscriber.receive(100_000, { signal: controller.signal });
    const outcome = track(batch);
    await pass();
    if (outcome.state === 'pending') {
      controller.abort();
      return elements;
    }
    if (!(await batch).length) return elements;
    for (const element of await batch) elements.push(element);
  }
}

export const drainValues = async <V>(subscriber: Subscriber<V>) => valuesOf(await drain(subscriber));

export interface Outcome<T> {
  state: 'pending' | 'resolved' | 'rejected';
  value?: T;
  error?: unknown;
}

/** Shows how a promise stands, without waiting for it. */
export function track<T>(promise: Promise<T>): Outcome<T> {
  const outcome: Outcome<T> = { state: 'pending' };
  promise.then(
    (value) => Object.assign(outcome, { state: 'resolved', value }),
    (error: unknown) => Object.assign(outcome, { state: 'rejected', error }),
  );
  return outcome;
}

export function createGate(): { opened: Promise<void>; open(): void } {
  let open!: () => void;
  return { opened: new Promise((resolve) => (open = resolve)), open };
}

export const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

export async function statsOf(topic: NamedTopic<unknown>) {
  const { topics } = await topic.getTopicService().getStats();
  return topics.find(({ name }) => name === topic.getName())!;
}

/** Returns a function that lists what the engine has sent to subscribers from now on, still encoded. */
export function watchFetches(): () => unknown[] {
  const { mock } = vi.spyOn(SubscriberEndpoint.prototype, 'fetch');
  const events = vi.spyOn(Connection.prototype, 'emit').mock.calls;
  return () =>
    mock.settledResults
      .flatMap((result) => (result.type === 'fulfilled' ? result.value.reads : []))
      .flatMap(({ chunks }) => chunks)
      .concat(events.flatMap(([event]) => (event.type === 'chunk' ? event.chunk : [])))
      .flatMap(({ values }) => unpack(values));
}

export interface Disk {
  /** The transactions stored so far. */
  writes: (readonly Change[])[];
  /** Runs before each one, and may delay it or throw. */
  beforeWrite?(changes: readonly Change[]): unknown;
}

/** Call before the first session connects. */
export function watchDisk(): Disk {
  const disk: Disk = { writes: [] };
  const { open } = MemoryDatabase.prototype;
  vi.spyOn(MemoryDatabase.prototype, 'open').mockImplementation(function (this: MemoryDatabase) {
    const store = open.call(this);
    return {
      ...store,
      async write(changes, durability) {
        await disk.beforeWrite?.(changes);
        await store.write(changes, durability);
        disk.writes.push(changes);
      },
    };
  });
  return disk;
}

/** For fast-check. The seed is fixed unless MODEL_SEED and MODEL_RUNS ask for another or a longer search. */
export function searchOptions(numRuns: number): { seed: number; numRuns: number } {
  const { env } = (globalThis as unknown as { process: { env: Record<string, string | undefined> } }).process;
  return { seed: Number(env['MODEL_SEED'] ?? 1), numRuns: Number(env['MODEL_RUNS'] ?? numRuns) };
}
