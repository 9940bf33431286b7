import { invalid } from '@tabtopics/common/checks';
import { TopicError, defer, type ChannelBounds, type SeekRequest } from '@tabtopics/core/wire';
import { nextAfter, positionAt } from '../shared/position.ts';
import type { Position } from '../shared/types.ts';
import type { Lane } from './lane.ts';
import type { Seat } from './seat.ts';

export type Target = SeekRequest['targets'][number]['to'];

export const HEAD: Target = { next: 0 };
export const TAIL: Target = { next: Infinity };

export function toTarget(to: Position | Date, label: string): Target {
  if (!(to instanceof Date)) return { next: nextAfter(to, label) };
  if (Number.isNaN(to.getTime())) throw invalid(label, 'a valid Date', NaN);
  return { afterMs: to.getTime() };
}

export function requireLane(seat: Seat, channel: number): Lane {
  seat.topic.checkChannel(channel);
  const lane = seat.laneOf(channel);
  if (lane) return lane;
  throw new TopicError(
    'NOT_OWNER',
    seat.topic.label(`this subscriber does not own channel ${channel}. See getChannels.`),
  );
}

/** Each lane is shut until the engine says where it landed, so that no value from the old place is delivered meanwhile. */
export async function seek(
  seat: Seat,
  lanes: Lane[],
  to: Target,
  shouldCommit: boolean,
  onMoved: (lanes: Lane[]) => void,
): Promise<Map<number, Position>> {
  const ended = defer();
  for (const lane of lanes) {
    lane.seekCount++;
    lane.seeking = ended.promise;
  }
  try {
    const targets = lanes.map(({ channel, lease }) => ({ channel, lease, to }));
    const landings = await seat.call((remote) => remote.seek({ targets, shouldCommit }));
    lanes.forEach((lane, index) => {
      const [, next] = landings[index]!;
      lane.restart(next);
      lane.delivered = next;
      lane.attempt = undefined;
      lane.committed = shouldCommit ? next : Math.min(lane.committed, next);
      lane.hasCommit ||= shouldCommit;
    });
    onMoved(lanes);
    return new Map(landings.map(([channel, next]) => [channel, positionAt(next - 1)]));
  } finally {
    for (const lane of lanes) lane.seekCount--;
    ended.resolve();
  }
}

/** For each owned channel that has one, the position just before the offset that `pick` gives. */
export async function getPositions(
  seat: Seat,
  pick: (bounds: ChannelBounds, lane: Lane) => number | false,
): Promise<Map<number, Position>> {
  const bounds = await seat.call((remote) => remote.getBounds());
  const positions = new Map<number, Position>();
  for (const channel of seat.channels) {
    const next = channel < bounds.length && pick(bounds[channel]!, seat.laneOf(channel)!);
    if (next !== false) positions.set(channel, positionAt(next - 1));
  }
  return positions;
}
