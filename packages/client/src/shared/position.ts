import { invalid } from '@tabtopics/common/checks';
import type { Position } from './types.ts';

/** The position of the value at `offset`. A channel's head is the position just before its first value. */
export function positionAt(offset: number): Position {
  return { offset } as unknown as Position;
}

/** The offset that follows a position. */
export function nextAfter(position: unknown, label = 'position'): number {
  const offset = (position as { offset?: number } | null | undefined)?.offset;
  if (!Number.isSafeInteger(offset) || offset! < -1) throw invalid(label, 'a position that tabtopics gave', position);
  return offset! + 1;
}

/** Negative, zero or positive as `a` is before, at or after `b`. Both must be from one channel. */
export function comparePositions(a: Position, b: Position): number {
  return Math.sign(nextAfter(a) - nextAfter(b));
}
