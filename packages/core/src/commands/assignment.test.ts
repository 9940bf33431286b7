import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { assignChannels } from './assignment.ts';

const RUNS = { seed: 17, numRuns: 1000 };
const IDS = ['a', 'b', 'c', 'd', '__proto__'];
const named = (...ids: string[]) => ids.map((id) => ({ id }));

function groups(maxChannels: number, pins: fc.Arbitrary<number[] | undefined>) {
  return fc.record({
    count: fc.integer({ min: 1, max: maxChannels }),
    members: fc.uniqueArray(fc.record({ id: fc.constantFrom(...IDS), pinned: pins }), { selector: ({ id }) => id }),
    current: fc.array(fc.constantFrom(...IDS, 'gone', null, undefined), { maxLength: maxChannels, size: 'max' }),
  });
}

const anyGroup = groups(20, fc.option(fc.array(fc.nat(8)), { nil: undefined, freq: 2 }));

function unevenness(owners: (string | null)[], ids: string[]): number {
  const counts = ids.map((id) => owners.filter((owner) => owner === id).length);
  return Math.max(...counts) - Math.min(...counts);
}

function everyAssignment(count: number, ids: string[]): string[][] {
  return count === 0 ? [[]] : everyAssignment(count - 1, ids).flatMap((rest) => ids.map((id) => [...rest, id]));
}

describe('assignChannels', () => {
  it('leaves channels unowned when nobody may have them', () => {
    expect(assignChannels(2, [], ['gone'])).toEqual([null, null]);
    expect(assignChannels(3, [{ id: 'a', pinned: [1, 7] }], [])).toEqual([null, 'a', null]);
  });

  it('gives a newcomer its share and moves nothing else', () => {
    expect(assignChannels(6, named('a', 'b', 'c'), [...'aaabbb']).join('')).toBe('aacbbc');
  });

  it('shares channels among the members that pin them', () => {
    const members = [{ id: 'a', pinned: [0, 1] }, { id: 'b', pinned: [0, 1] }, { id: 'c' }];
    expect(assignChannels(4, members, [...'aaaa']).join('')).toBe('abcc');
  });

  it('prefers the less loaded member where pins overlap', () => {
    const members = [
      { id: 'a', pinned: [0, 1] },
      { id: 'b', pinned: [0] },
    ];
    expect(assignChannels(2, members, [])).toEqual(['b', 'a']);
  });

  it('respects pins and spreads the rest evenly', () => {
    const property = fc.property(anyGroup, ({ count, members, current }) => {
      const owners = assignChannels(count, members, current);
      const unpinned = members.filter(({ pinned }) => !pinned?.length).map(({ id }) => id);
      expect(owners).toHaveLength(count);
      owners.forEach((owner, channel) => {
        const pinners = members.filter(({ pinned }) => pinned?.includes(channel)).map(({ id }) => id);
        expect([pinners, unpinned, [null]].find((ids) => ids.length > 0)).toContain(owner);
      });
      expect(unevenness(owners, unpinned)).toBeLessThanOrEqual(1);
    });
    fc.assert(property, RUNS);
  });

  it('moves no more channels than any even assignment would', () => {
    const property = fc.property(groups(5, fc.constant(undefined)), ({ count, members, current }) => {
      fc.pre(members.length > 0);
      const ids = members.map(({ id }) => id);
      const moves = (owners: (string | null)[]) => owners.filter((id, channel) => id !== current[channel]).length;
      const even = everyAssignment(count, ids).filter((owners) => unevenness(owners, ids) <= 1);
      expect(moves(assignChannels(count, members, current))).toBe(Math.min(...even.map(moves)));
    });
    fc.assert(property, { ...RUNS, numRuns: 300 });
  });

  it('gives the same answer before, during and after its moves, in any member order', () => {
    const stages = fc.array(fc.constantFrom('waiting', 'released', 'moved'), { minLength: 20, maxLength: 20 });
    const property = fc.property(anyGroup, stages, ({ count, members, current }, stage) => {
      const target = assignChannels(count, members, current);
      const partial = target.map((owner, channel) => {
        if (owner === current[channel] || stage[channel] === 'moved') return owner;
        return stage[channel] === 'released' ? null : current[channel];
      });
      expect(assignChannels(count, [...members].reverse(), partial)).toEqual(target);
      expect(assignChannels(count, members, target)).toEqual(target);
    });
    fc.assert(property, RUNS);
  });

  it('handles 1,024 channels and 1,000 members, with or without pins', () => {
    const ids = Array.from({ length: 1000 }, (_, index) => `member-${index}`);
    for (const pinned of [undefined, Array.from({ length: 1024 }, (_, channel) => channel)]) {
      const members = ids.map((id) => ({ id, pinned }));
      expect(unevenness(assignChannels(1024, members, []), ids)).toBe(1);
    }
  });
});
