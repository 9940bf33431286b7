import type { Stats } from 'tabtopics';
import { h, type View } from '../dom.ts';
import { formatBytes, formatCount } from '../format.ts';
import type { Destruction, Inspection } from '../inspection.ts';
import { button, destroyButton, hint, meter, problem } from './controls.ts';
import type { DescribeSession } from './groups.ts';
import { liveView } from './messages.ts';
import { namesView } from './names.ts';
import { leadersView, mapsView } from './state.ts';
import { topicView } from './topic.ts';

export function inspectorView(inspection: Inspection | undefined, describe?: DescribeSession): View {
  const frame = (...views: View[]) => h('div', { class: 'frame' }, views);
  if (!inspection) return frame(hint('Set this element’s session property to what connect() gives.'));
  const { session, stats, stored, destruction } = inspection;
  if (!session.isActive()) return frame(hint('The session is closed.'));
  return frame(
    headerView(inspection),
    problem(inspection.statsError),
    problem(inspection.actionError),
    stats && warningsView(inspection, stats),
    stats && stored
      ? h('div', { class: 'part columns' }, topicListView(inspection, stats), topicView(inspection, stored, describe))
      : hint(stats ? 'There are no topics yet. They appear here as the app creates them.' : 'Reading…'),
    mapsView(inspection),
    leadersView(inspection, describe),
    liveView(inspection.live),
    destruction && confirmationView(inspection, destruction),
  );
}

function headerView({ session, stats, estimate, isReconnecting }: Inspection): View {
  const { usage = 0, quota } = estimate ?? {};
  const host = session.host === 'tab' ? 'engine in a tab' : 'engine in a SharedWorker';
  return h(
    'div',
    { class: 'bar' },
    h('h2', {}, 'Inspector ', h('small', {}, `${session.name} · ${isReconnecting ? 'reconnecting…' : host}`)),
    stats &&
      h(
        'p',
        { class: 'usage' },
        h('b', {}, `${formatBytes(stats.bytes)} stored`),
        !!quota && [
          ` · site uses ${formatBytes(usage)} of its ${formatBytes(quota)} quota`,
          meter('Quota used', usage, quota),
        ],
      ),
  );
}

function warningsView(inspection: Inspection, { topics }: Stats): View {
  return topics.flatMap(({ name: topic, groups }) =>
    groups
      .filter(({ name }) => inspection.lag.get(topic, name).isAbandoned)
      .map(({ name, lag }) =>
        h(
          'div',
          { key: JSON.stringify([topic, name]), class: 'warning bar' },
          h(
            'p',
            {},
            // Apart from the count, so that a screen reader says it once and not at each refresh.
            h('b', { role: 'status' }, `Group “${name}” of “${topic}” has a growing backlog and no members.`),
            ` It holds ${formatCount(lag, 'message')} in storage until a member joins or it is destroyed.`,
          ),
          destroyButton('group', name, () => inspection.askToDestroy(topic, name)),
        ),
      ),
  );
}

function topicListView(inspection: Inspection, { topics }: Stats): View {
  return namesView(inspection, 'topic', {
    items: topics,
    selected: inspection.stored?.topic.name,
    describe: ({ messages, bytes }) => `${formatCount(messages, 'message')} · ${formatBytes(bytes)}`,
    onSelect: (name) => inspection.select(name),
  });
}

function confirmationView(inspection: Inspection, { topic, group }: Destruction): View {
  const [title, consequence] =
    group === undefined
      ? [`Destroy topic “${topic.getName()}”?`, 'Its messages and groups are deleted, and it closes in every tab.']
      : [
          `Destroy group “${group}” of “${topic.getName()}”?`,
          'Its backlog is dropped, and its members close in every tab.',
        ];
  const cancel = () => inspection.answer(false);
  return h(
    'dialog',
    { role: 'alertdialog', 'aria-labelledby': 'question', 'aria-describedby': 'consequence', oncancel: cancel },
    h('h3', { id: 'question' }, title),
    h('p', { id: 'consequence' }, `${consequence} This cannot be undone.`),
    h(
      'div',
      { class: 'pager' },
      // First, so that it takes the focus.
      button('Cancel', cancel),
      h('button', { type: 'button', class: 'danger', onclick: () => inspection.answer(true) }, 'Destroy'),
    ),
  );
}
