import { createElement } from 'react';
import { renderToString } from 'react-dom/server';
import { expect, test, vi } from 'vitest';
import * as hooks from './index.ts';

function Everything() {
  const states = [
    hooks.useSession().session,
    hooks.usePublisher('t').publisher,
    hooks.useSubscriber('t', () => {}).channels,
    hooks.useSubscription({ patterns: ['*'] }).messages,
    hooks.useOutbox('o', { send() {} }).pending,
    hooks.useSharedState('m', 'k', 7)[0],
    hooks.useMap('m').entries,
    hooks.useLeader('l', () => {}).isLeader,
    hooks.useOutboxItems(undefined),
  ];
  return JSON.stringify(states);
}

test('every hook renders on the server, and opens nothing', () => {
  const then = vi.fn();
  const app = createElement(hooks.TopicsProvider, { session: { then } }, createElement(Everything));
  expect(renderToString(app)).toBe('[null,null,[],[],0,7,[],false,[]]');
  expect(then).not.toHaveBeenCalled();
});

test('a hook with no provider, or a bad option, says so', () => {
  expect(() => renderToString(createElement(Everything))).toThrow('<TopicsProvider>');
  const Feed = () => hooks.useSubscription({ pattern: '*' }).isReady;
  expect(() => renderToString(createElement(hooks.TopicsProvider, {}, createElement(Feed)))).toThrow('options.pattern');
});

test('the entry exports the provider and the hooks alone', () => {
  expect(Object.keys(hooks).sort()).toEqual([
    'TopicsProvider',
    'useLeader',
    'useMap',
    'useOutbox',
    'useOutboxItems',
    'usePublisher',
    'useSession',
    'useSharedState',
    'useSubscriber',
    'useSubscription',
  ]);
});
