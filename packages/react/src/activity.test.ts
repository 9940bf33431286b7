import { Activity, createElement, memo, useEffect } from 'react';
import { connect } from 'tabtopics/testing';
import { expect, test, vi } from 'vitest';
import * as hooks from './index.ts';
import { mount } from './mount.test.support.js';

function useEverything() {
  const objects = [
    hooks.useSession().session,
    hooks.usePublisher('t').publisher,
    hooks.useSubscriber('t', () => {}).subscriber,
    hooks.useOutbox('o', { send() {} }).outbox,
    hooks.useMap('m').map,
  ];
  const flags = [
    hooks.useSubscription({ channels: ['t'] }).isReady,
    hooks.useSharedState('m', 'k', 0)[2].isReady,
    hooks.useLeader('l', () => {}).isLeader,
  ];
  return { objects, flags };
}

const isOpen = ({ objects, flags }) => [...objects, ...flags].every(Boolean);

test.for([
  ['renders again', (component) => component],
  ['is memoised', memo],
])('a tree that %s is never shown with what closed while it was hidden', async ([, wrap]) => {
  const seen = [];
  const Child = wrap(function Child() {
    const result = useEverything();
    useEffect(
      () => void seen.push({ ...result, isAnyClosed: result.objects.some((each) => each && !each.isActive()) }),
    );
    return null;
  });
  const session = await connect();
  const view = mount(session, vi.fn(), 'visible', (_, mode) => createElement(Activity, { mode }, createElement(Child)));
  await expect.poll(() => seen.length && isOpen(seen.at(-1))).toBe(true);
  const [, ...before] = seen.at(-1).objects;

  view.render('hidden');
  await expect.poll(() => before.some((each) => each.isActive())).toBe(false);
  seen.length = 0;
  view.render('visible');
  await expect.poll(() => seen.length && isOpen(seen.at(-1))).toBe(true);
  expect(seen[0].objects.filter(Boolean)).toEqual([session]);
  expect(seen[0].flags).not.toContain(true);
  expect(seen.filter(({ isAnyClosed }) => isAnyClosed)).toEqual([]);
});
