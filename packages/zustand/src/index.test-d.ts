import type { Session } from 'tabtopics';
import { expectTypeOf, test } from 'vitest';
import { create } from 'zustand';
import { devtools } from 'zustand/middleware';
import { shared } from './index.ts';

declare const session: Promise<Session>;

interface Counter {
  count: number;
  add(): void;
}

test('a store keeps its state and other middleware, and gains `shared`', () => {
  const useCounter = create<Counter>()(
    devtools(
      shared((set) => ({ count: 0, add: () => set(({ count }) => ({ count: count + 1 }), false, 'add') }), {
        session,
        name: 'counter',
        pick: ['count'],
      }),
    ),
  );
  expectTypeOf(useCounter.getState().count).toEqualTypeOf<number>();
  expectTypeOf(useCounter.shared.ready).toEqualTypeOf<Promise<void>>();
  // @ts-expect-error There is no such field.
  create<{ count: number }>()(shared(() => ({ count: 0 }), { session, name: 'counter', pick: ['total'] }));
});
