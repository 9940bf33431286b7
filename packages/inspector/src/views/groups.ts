import type { GroupStats, MemberStats, Session } from 'tabtopics';
import { h, type View } from '../dom.ts';
import { formatCount, formatNumber } from '../format.ts';
import type { Inspection } from '../inspection.ts';
import { MAX_LAG_SAMPLES } from '../lag-history.ts';
import { destroyButton, hint } from './controls.ts';

/** From a `Session.id` to how the app knows that tab. */
export type DescribeSession = (sessionId: string) =>
  | {
      /** Shown in place of the id. */
      name?: string;
      /** Any CSS colour. */
      color?: string;
    }
  | undefined;

const PLOT_HEIGHT = 20;
/** Neighbours on this wheel are far apart, however many there are. */
const GOLDEN_ANGLE_DEGREES = 137.5;

export function nameOfTab(sessionId: string, own: Session, describe?: DescribeSession): string {
  const name = describe?.(sessionId)?.name ?? `Tab ${sessionId.slice(0, 6)}`;
  return sessionId === own.id ? `${name} (this tab)` : name;
}

export function groupView(inspection: Inspection, topic: string, group: GroupStats, describe?: DescribeSession): View {
  const { name, lag, lagByChannel, owners } = group;
  const label = ({ id, sessionId, channels }: MemberStats, index: number) => {
    const color = describe?.(sessionId)?.color ?? `hsl(${220 + index * GOLDEN_ANGLE_DEGREES} 65% 52%)`;
    return { id, channels, color, tab: nameOfTab(sessionId, inspection.session, describe) };
  };
  const members = new Map(group.members.map((member, index) => [member.id, label(member, index)]));

  const channelCells = owners.map((ownerId, channel) => {
    const owner = members.get(ownerId ?? '');
    const title = `Channel ${channel}: ${owner?.tab ?? 'no owner'}, lag ${formatNumber(lagByChannel[channel] ?? 0)}`;
    return h('li', { title, 'aria-label': title, style: { '--owner': owner?.color } }, String(channel));
  });
  const memberItems = [...members.values()].map(({ id, tab, color, channels }) =>
    h(
      'li',
      { key: id, title: `Subscriber ${id}`, style: { '--owner': color } },
      h('b', {}, tab),
      channels.length ? ` owns ${channels.join(', ')}` : ' owns no channel',
    ),
  );

  return h(
    'section',
    { key: name, class: 'group', role: 'group', 'aria-label': `Group ${name}` },
    h(
      'div',
      { class: 'bar' },
      h('h5', {}, name),
      h('span', { class: 'hint' }, formatCount(members.size, 'member')),
      h('b', {}, `Lag ${formatNumber(lag)}`),
      plot(inspection.lag.get(topic, name).samples),
      destroyButton('group', name, () => inspection.askToDestroy(topic, name)),
    ),
    h('ul', { class: 'owners', 'aria-label': 'Owners' }, channelCells),
    members.size
      ? h('ul', { class: 'members', 'aria-label': 'Members' }, memberItems)
      : hint('Nobody is reading. What is published is kept for this group until a member commits it.'),
  );
}

function plot(samples: number[]): View {
  const peak = Math.max(0, ...samples);
  const right = MAX_LAG_SAMPLES - 1;
  const left = MAX_LAG_SAMPLES - samples.length;
  const points = samples.map((lag, index) => `${left + index},${PLOT_HEIGHT * (1 - lag / (peak || 1))}`).join(' ');
  return h(
    'svg',
    {
      role: 'img',
      'aria-label': `Recent lag, at most ${formatNumber(peak)}`,
      viewBox: `0 0 ${right} ${PLOT_HEIGHT}`,
      preserveAspectRatio: 'none',
    },
    h('polygon', { points: `${left},${PLOT_HEIGHT} ${points} ${right},${PLOT_HEIGHT}` }),
    h('polyline', { points }),
  );
}
