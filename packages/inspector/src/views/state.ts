import { h, type View } from '../dom.ts';
import { formatCount, formatNumber } from '../format.ts';
import type { Inspection } from '../inspection.ts';
import type { MapBrowser } from '../map-browser.ts';
import { button, hint, problem, table, valueCell } from './controls.ts';
import { nameOfTab, type DescribeSession } from './groups.ts';
import { namesView } from './names.ts';

export function mapsView(inspection: Inspection): View {
  const { maps, map } = inspection;
  if (!maps.length) return undefined;
  const list = namesView(inspection, 'map', {
    items: maps,
    selected: map?.name,
    describe: ({ durability }) => `durability: ${durability}`,
    onSelect: (name) => inspection.selectMap(name),
  });
  return h(
    'section',
    { class: 'part', 'aria-label': 'Maps' },
    h('h3', {}, 'Maps'),
    h('div', { class: 'columns' }, list, map ? mapView(map) : hint('Choose a map to see its keys.')),
  );
}

function mapView(map: MapBrowser): View {
  const { name, rows, pageNumber, pageCount } = map;
  const drawn = rows?.map(({ key, revision, text }) =>
    h('tr', { key }, h('td', {}, key), h('td', {}, formatNumber(revision)), valueCell(text)),
  );
  return h(
    'section',
    { key: name, 'aria-label': `Map ${name}` },
    h('div', { class: 'bar' }, h('h4', {}, name), hint(rows ? formatCount(map.size, 'key') : 'Reading…')),
    problem(map.error),
    !!rows?.length && table('Keys', ['Key', 'Revision', 'Value'], drawn, 'messages keys'),
    pageCount > 1 &&
      h(
        'div',
        { class: 'pager' },
        button('Previous', () => map.show(pageNumber - 1), pageNumber > 1),
        h('span', {}, `Page ${formatNumber(pageNumber)} of ${formatNumber(pageCount)}`),
        button('Next', () => map.show(pageNumber + 1), pageNumber < pageCount),
      ),
  );
}

export function leadersView({ leaders, session }: Inspection, describe?: DescribeSession): View {
  if (!leaders.length) return undefined;
  const rows = leaders.map(({ name, sessionId, term, candidates }) => {
    const texts = [name, nameOfTab(sessionId, session, describe), formatNumber(term), formatNumber(candidates)];
    const cells = texts.map((text) => h('td', {}, text));
    return h('tr', {}, cells);
  });
  return h(
    'section',
    { class: 'part', 'aria-label': 'Leaders' },
    h('h3', {}, 'Leaders'),
    table('Elections', ['Election', 'Leader', 'Term', 'Candidates'], rows, 'leaders'),
  );
}
