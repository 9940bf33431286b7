// Settings that only later servers have are here too, so that they are tested whichever is installed.
import { expect, test } from 'vitest';
import { checkServer, checkStream, holdsOnly, limitReached, sizeLimitOf } from './stream.ts';

const streamWith = (config, state = {}): any => ({
  config: { subjects: ['a.*'], retention: 'limits', storage: 'file', discard: 'old', ...config },
  state: { messages: 0, bytes: 0, consumer_count: 0, ...state },
});
const renaming = (src, dest) => ({ subject_transform: { src, dest } });

function refusedDirections(config, setting, subject = 'a.b') {
  return ['up', 'down', 'both'].filter((direction: any) => {
    try {
      checkStream({ topic: 't', stream: 'S', subject, direction } as any, direction, streamWith(config));
      return false;
    } catch (error) {
      expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(setting) });
      return true;
    }
  });
}

test.each([
  [{ allow_msg_counter: true }, 'allow_msg_counter', 'up both'],
  [renaming('a.*', 'x.{{wildcard(1)}}'), 'subject_transform', 'down both'],
  [renaming(undefined, 'x.>'), 'subject_transform', 'down both'],
  [renaming('a.*', 'a.$1.{{partition(3,1)}}'), 'subject_transform', 'down both'],
  [renaming('a.*', 'a.{{partition(3,1)}}'), 'subject_transform', 'both'],
  [renaming('a.*', 'a.{{ Wildcard(1) }}'), '', ''],
  [renaming('a.c', 'x'), '', ''],
  [{ subjects: [], mirror: { name: 'M' } }, 'mirror', 'up both'],
  [{ subjects: [], mirror: { name: 'M', filter_subject: 'c' } }, 'mirror', 'up down both'],
  [{ subjects: [], sources: [{ subject_transforms: [{ src: 'c.*', dest: 'a.$1' }] }] }, 'does not hold', 'up both'],
  [{ subjects: [], sources: [{ subject_transforms: [{ src: 'a.*', dest: 'c.$1' }] }] }, '"a.b"', 'up down both'],
])('%j is refused by name, only where it cannot work', (config, setting, directions) => {
  expect(refusedDirections(config, setting).join(' ')).toBe(directions);
});

test('what a transform stores can be read under its new subject', () => {
  expect(refusedDirections(renaming('a.*', 'x.{{split(1,-)}}'), 'does not hold', 'x.b.c')).toEqual(['up', 'both']);
  expect(holdsOnly('a.*', streamWith(renaming('a.c', 'x')).config)).toBe(false);
  expect(sizeLimitOf('a.b', streamWith({ max_bytes: 1000, ...renaming('a.*', 'long.$1') }).config)[1]).toBe(960);
});

test('a server too old to read from is named', () => {
  const check = (direction, version) => () => checkServer({ direction } as any, { headers: true, version } as any);
  expect(check('both', '2.8.4')).toThrow('2.9 or later');
  expect(check('up', '2.8.4')).not.toThrow();
  expect(check('both', '2.10.1')).not.toThrow();
});

test.each([
  [{ max_msgs: 3 }, undefined],
  [{ max_msgs: 2 }, 'max_msgs'],
  [{ max_bytes: 638 }, undefined],
  [{ max_bytes: 637 }, 'max_bytes'],
  [{ max_msgs: 2, max_msgs_per_subject: 1 }, undefined],
  [{ max_msgs: 2, max_msgs_per_subject: 2 }, 'max_msgs'],
  [{ max_msgs_per_subject: 1, discard_new_per_subject: true }, 'max_msgs_per_subject'],
])('a stream with %j is taken for full only when it is', (config, limit) => {
  const stream = streamWith({ discard: 'new', ...config }, { messages: 2, bytes: 500, subjects: { 'a.b': 1 } });
  expect(limitReached('a.b', 100, stream)).toBe(limit);
});
