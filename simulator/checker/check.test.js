import { describe, expect, test } from 'vitest';
import { check } from './check.js';

// Each history has one topic with one channel. A subscriber or publisher is named after its tab.
const GROUP = { type: 'group', topic: 't', group: 'g' };
const place = (tab, offset) => ({ tab, subscriber: tab, channel: 0, offset });
const begin = (value, fields) => ({
  type: 'publish',
  tab: 'p',
  publisher: 'p',
  topic: 't',
  call: value,
  value,
  ...fields,
});
const publish = (value, offset, fields = {}) => [
  begin(value, fields),
  { type: 'ack', tab: fields.tab ?? 'p', call: fields.call ?? value, channel: 0, offset },
];
const fail = (value, code, fields) => [begin(value, fields), { type: 'fail', tab: 'p', call: value, code }];
const subscribe = (tab, fields) => [
  { type: 'subscribe', tab, subscriber: tab, topic: 't', ...fields },
  { type: 'subscribed', tab, subscriber: tab },
];
const join = (tab) => [subscribe(tab, { group: 'g' }), { type: 'assigned', tab, subscriber: tab, channels: [0] }];
const release = (tab) => ({ type: 'released', tab, subscriber: tab, channels: [0] });
const deliver = (tab, value, offset, fields) => ({
  type: 'deliver',
  ...place(tab, offset),
  value,
  timestamp: 5,
  ...fields,
});
const handle = (tab, value, offset) => [
  deliver(tab, value, offset, { attempt: 1 }),
  { type: 'handled', ...place(tab, offset) },
];
const committed = (tab, offset) => ({ type: 'committed', ...place(tab, offset) });
/** A write from the tab, to another topic, which proves that its tenures still stand. */
const prove = (tab) => publish(`proof-${tab}`, 0, { tab, publisher: tab, topic: `other-${tab}` });
const deadLetter = (value) => ({ type: 'dead-letter', topic: 't', group: 'g', value });

const AB = [publish('a', 0), publish('b', 1)];
const ABC = [AB, publish('c', 2)];
const HANDOVER = [GROUP, publish('a', 0), join('x'), handle('x', 'a', 0)];
const REDELIVERY = [release('x'), join('y'), handle('y', 'a', 0), prove('y')];

const call = (tab, name, fields, result) => [
  { type: 'call', tab, call: name, name, ...fields },
  { type: 'return', tab, call: name, ...result },
];
const clear = (fields) => call('x', 'clear', { topic: 't', ...fields });
const expireAfter = (expiryMs) => call('x', 'configure', { topic: 't', expiryMs });
const seek = (offset) => call('x', 'seek', { subscriber: 'x', channel: 0, offset }, { offset });
const overflow = { type: 'error', tab: 'x', code: 'OVERFLOW', message: 'missed 1 in channel 0 of topic "t"' };
const clockAt = (wallMs) => ({ type: 'clock', wallMs });
const IN_MEMORY = { type: 'topic', topic: 't', isVolatile: true, capacity: Infinity };
const CLOSED_PAGE = [begin('a'), { type: 'gone', tab: 'p', isJournalWhole: true }];

function kindsIn(events, options) {
  let wallMs = 5;
  const stamp = (event, at) => ({ ...event, at, wallMs: (wallMs = event.wallMs ?? wallMs) });
  const history = [events, { type: 'drained' }].flat(Infinity).map(stamp);
  return [...new Set(check(history, options).map(({ kind }) => kind))];
}

describe('an anomaly', () => {
  test.for([
    ['lost', 'a group never handles a value', [GROUP, AB, join('x'), handle('x', 'a', 0)]],
    ['lost', 'a direct subscriber never gets the last value', [subscribe('x'), AB, deliver('x', 'a', 0)]],
    ['duplicate', 'a value is at two positions', [publish('a', 0), subscribe('x'), deliver('x', 'a', 1)]],
    ['duplicate', 'a dedupe key is stored twice', [publish('a', 0), publish('a', 1, { call: 'again' })]],
    ['duplicate', 'an owner handles a value twice', [HANDOVER, handle('x', 'a', 0)]],
    ['duplicate', 'the next owner gets a committed value', [HANDOVER, committed('x', 0), REDELIVERY]],
    ['duplicate', 'a value is dead-lettered twice', [GROUP, publish('a', 0), deadLetter('a'), deadLetter('a')]],
    ['conflict', 'two values share a position', [publish('a', 0), publish('b', 0)]],
    ['failed-read', 'a refused value is read', [fail('a', 'QUOTA_EXCEEDED'), subscribe('x'), deliver('x', 'a', 0)]],
    ['failed-read', 'a value that nobody published is read', [subscribe('x'), deliver('x', 'a', 0)]],
    ['skipped', 'a direct subscriber has a gap', [subscribe('x'), ABC, deliver('x', 'a', 0), deliver('x', 'c', 2)]],
    ['skipped', 'a direct subscriber starts late', [subscribe('x'), AB, deliver('x', 'b', 1)]],
    [
      'skipped',
      'a group handles a value before an earlier one',
      [GROUP, AB, join('x'), handle('x', 'b', 1), release('x'), join('y'), handle('y', 'a', 0)],
    ],
    ['reordered', 'a subscriber goes back', [AB, subscribe('x'), deliver('x', 'b', 1), deliver('x', 'a', 0)]],
    ['reordered', 'a publish overtakes another', [publish('a', 1), publish('b', 0)]],
    [
      'reordered',
      'a value passes a failed one',
      [fail('a', 'STORAGE_FAILED', { stopsOnFailure: true }), publish('b', 0)],
    ],
    ['two-owners', 'two proven tenures overlap', [GROUP, join('x'), join('y'), prove('x'), prove('y')]],
    ['two-owners', 'a member reads a channel that it has released', [HANDOVER, release('x'), handle('x', 'a', 0)]],
    ['timestamp', 'time goes back', [subscribe('x'), AB, deliver('x', 'a', 0), deliver('x', 'b', 1, { timestamp: 4 })]],
    ['unsettled', 'a publish has no outcome', [begin('a')]],
    ['error', 'a failure has no code', [fail('a', undefined)]],
    ['error', 'a record is reported damaged', [{ type: 'error', code: 'STORAGE_FAILED', message: 'It is damaged.' }]],
    ['undrained', 'storage is not freed', [{ type: 'undrained', message: '1 segment is still stored' }]],
  ])('is %s when %s', ([kind, , events]) => {
    expect(kindsIn(events)).toEqual([kind]);
  });

  test('is undrained when the history is cut short', () => {
    expect(check([]).map(({ kind }) => kind)).toEqual(['undrained']);
  });
});

describe('there is no anomaly when', () => {
  test.for([
    ['the next owner gets what was not committed', [HANDOVER, REDELIVERY]],
    ['a commit is rolled back', [HANDOVER, committed('x', 0), { type: 'rollback' }, REDELIVERY]],
    ['a failed handler is tried again', [GROUP, publish('a', 0), join('x'), deliver('x', 'a', 0), handle('x', 'a', 0)]],
    ['a group passes a dead letter', [GROUP, AB, join('x'), handle('x', 'b', 1), deadLetter('a')]],
    ['a member has yet to hear that it timed out', [GROUP, join('x'), prove('x'), join('y'), prove('y'), release('x')]],
    ['an aborted publish is stored', [fail('a', 'ABORTED'), subscribe('x'), deliver('x', 'a', 0)]],
    ['a tab dies with a publish pending', [begin('a'), { type: 'gone', tab: 'p' }]],
    ['a direct subscriber is told what it missed', [subscribe('x'), AB, overflow, deliver('x', 'b', 1)]],
    [
      'a filter drops a value',
      [
        subscribe('x', { isFiltered: true }),
        publish('a', 0),
        publish('b', 1, { isMarked: true }),
        deliver('x', 'b', 1),
      ],
    ],
  ])('%s', ([, events]) => {
    expect(kindsIn(events)).toEqual([]);
  });

  test('two tabs are too close in time to tell which came first', () => {
    expect(kindsIn([GROUP, join('x'), join('y'), prove('x'), prove('y')], { skew: 5 })).toEqual([]);
  });
});

describe('an excuse covers only what it should:', () => {
  const onlyB = [join('x'), handle('x', 'b', 1)];
  const MISSED = ['skipped', 'lost'];
  const ROLLBACK = { type: 'rollback' };
  const missing = (offset, fields) => ({
    type: 'error',
    tab: 'x',
    code: 'STORAGE_FAILED',
    message: `Topic "t" lost 1 values in channel 0, offsets ${offset} to ${offset}: their record is missing or damaged, unless they were consumed while the disk was full.`,
    ...fields,
  });
  const seekOverA = (...events) => [HANDOVER, publish('b', 1), events, seek(-1), handle('x', 'b', 1)];
  test.for([
    ['a clear after the publish', [GROUP, publish('a', 0), clear(), publish('b', 1), onlyB], []],
    ['a clear before the publish', [GROUP, clear(), AB, onlyB], MISSED],
    ['a clear of another channel', [GROUP, AB, clear({ channel: 1, offset: 9 }), onlyB], MISSED],
    [
      'a clear that did not remove the value',
      [GROUP, publish('a', 0), clear(), join('x'), handle('x', 'a', 0)],
      ['resurrected'],
    ],
    ['an expiry that has passed', [GROUP, expireAfter(100), AB, clockAt(105)], []],
    ['an expiry that has not', [GROUP, expireAfter(100), AB, clockAt(104), onlyB], MISSED],
    ['a clock that went back', [GROUP, expireAfter(100), AB, clockAt(-500), onlyB], MISSED],
    ['a value that outlived its expiry', [GROUP, expireAfter(100), AB, clockAt(105), onlyB], ['resurrected']],
    ['a seek past the value', [GROUP, AB, join('x'), seek(0), handle('x', 'b', 1)], []],
    ['a seek short of the value', [GROUP, ABC, join('x'), seek(0), handle('x', 'c', 2)], MISSED],
    ['a seek back', [HANDOVER, seek(-1), handle('x', 'a', 0)], []],
    ['a seek back to a value that a rollback left missing', seekOverA(ROLLBACK, missing(0)), []],
    ['values missed after a seek', [subscribe('x'), AB, seek(-1), overflow, deliver('x', 'b', 1)], []],
    ['values missed before a seek', [subscribe('x'), AB, overflow, seek(-1), deliver('x', 'b', 1)], ['skipped']],
    ['a rollback with no report', seekOverA(ROLLBACK), ['skipped']],
    ['a report of another value', seekOverA(ROLLBACK, missing(1)), ['skipped']],
    ['a report with no rollback', seekOverA(missing(0)), ['skipped', 'error']],
    [
      'a missing value that was never handled',
      [GROUP, AB, join('x'), ROLLBACK, missing(0), seek(-1), handle('x', 'b', 1)],
      MISSED,
    ],
    ['a report that a connecting session logs', [ROLLBACK, missing(0, { code: undefined })], []],
    ['a logged report with no rollback', [missing(0, { code: undefined })], ['error']],
    ['a new engine, for a topic in memory', [IN_MEMORY, GROUP, AB, { type: 'failover' }, onlyB], []],
    ['an earlier engine, for a topic in memory', [IN_MEMORY, GROUP, { type: 'failover' }, AB, onlyB], MISSED],
    ['a new engine, for a topic on disk', [GROUP, AB, { type: 'failover' }, onlyB], MISSED],
    ['a page that crashed', [GROUP, begin('a'), { type: 'gone', tab: 'p' }], []],
    ['a page that saved its publishes', [GROUP, CLOSED_PAGE], ['lost']],
  ])('%s', ([, events, kinds]) => {
    expect(kindsIn(events)).toEqual(kinds);
  });
});
