import { h, type View } from '../dom.ts';
import { formatCount, formatTime } from '../format.ts';
import type { LiveWatcher } from '../live-watcher.ts';
import type { StoredBrowser } from '../stored-browser.ts';
import type { Row } from '../stored-pages.ts';
import { button, hint, problem, table, valueCell } from './controls.ts';

export function storedView(stored: StoredBrowser): View {
  const { topic, page, pageNumber } = stored;
  const onchange = ({ target }: Event) => {
    const { value } = target as HTMLSelectElement;
    stored.selectChannel(value ? Number(value) : undefined);
  };
  const options = topic.channels.map(({ channel }) => h('option', { value: channel }, `Channel ${channel}`));
  const emptyText = 'Nothing is stored here. A value is kept only while it has a reader, or with retainConsumed.';
  return h(
    'section',
    { 'aria-label': 'Stored messages' },
    h(
      'div',
      { class: 'bar' },
      h('h4', {}, 'Stored messages'),
      h('select', { 'aria-label': 'Channel', onchange }, h('option', { value: '' }, 'All channels'), options),
    ),
    problem(stored.error),
    !stored.error && !page?.rows.length && hint(page ? emptyText : 'Reading…'),
    !!page?.rows.length &&
      rowsView('Oldest first', 'Channel', page.rows, [
        button('Older', () => stored.showOlder(), pageNumber > 1),
        h('span', {}, `Page ${pageNumber}`),
        button('Newer', () => stored.showNewer(), !!page.next),
      ]),
  );
}

export function liveView(live: LiveWatcher): View {
  const { pattern, rows, pageNumber } = live;
  const onsubmit = (event: Event) => {
    event.preventDefault();
    void live.watch((event.target as HTMLElement).querySelector('input')!.value || '*');
  };
  return h(
    'section',
    { class: 'part live', 'aria-label': 'Live messages' },
    h(
      'form',
      { class: 'bar', onsubmit },
      h('h3', {}, 'Live messages'),
      h('input', { 'aria-label': 'Names to watch', value: '*', spellcheck: 'false', autocapitalize: 'off' }),
      h('button', {}, 'Watch'),
      button('Stop', () => live.stop(), pattern !== undefined),
    ),
    problem(live.notice),
    hint(
      pattern === undefined
        ? 'Watch a pattern, such as orders.*, to see messages as they are published.'
        : `Watching ${pattern}: ${formatCount(live.seenCount, 'message')} so far.`,
    ),
    rows.length > 0 &&
      rowsView('Newest first', 'Name', rows, [
        button('Newer', () => live.showNewer(), pageNumber > 1),
        h('span', {}, `Page ${pageNumber}`),
        button('Older', () => live.showOlder(), live.hasOlder),
      ]),
  );
}

function rowsView(order: string, sourceHeading: string, rows: Row[], pager: View): View {
  const drawn = rows.map(({ id, timestamp, source, text }) =>
    h('tr', { key: id }, h('td', {}, formatTime(timestamp)), h('td', {}, source), valueCell(text)),
  );
  return [table(order, ['Time', sourceHeading, 'Value'], drawn, 'messages'), h('div', { class: 'pager' }, pager)];
}
