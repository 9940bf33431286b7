import { h, type View } from '../dom.ts';
import { formatNumber } from '../format.ts';
import type { Inspection } from '../inspection.ts';
import { hint } from './controls.ts';

const MAX_LISTED = 100;
const MIN_TO_FILTER = 10;
const LABELS = { topic: 'Topics', map: 'Maps' };

interface Choices<T> {
  items: T[];
  selected: string | undefined;
  describe(item: T): string;
  onSelect(name: string): void;
}

/** The list from which a topic or a map is chosen. */
export function namesView<T extends { name: string }>(
  inspection: Inspection,
  kind: keyof typeof LABELS,
  { items, selected, describe, onSelect }: Choices<T>,
): View {
  const filter = inspection.filters[kind].toLowerCase();
  const listed = items.filter(({ name }) => name.toLowerCase().includes(filter)).slice(0, MAX_LISTED);
  const itemView = (item: T) =>
    h(
      'li',
      { key: item.name },
      h(
        'button',
        { type: 'button', 'aria-current': item.name === selected, onclick: () => onSelect(item.name) },
        h('b', {}, item.name),
        h('small', {}, describe(item)),
      ),
    );
  const oninput = ({ target }: Event) => inspection.filter(kind, (target as HTMLInputElement).value);
  return h(
    'div',
    { class: 'names' },
    (items.length >= MIN_TO_FILTER || filter !== '') &&
      h('input', { type: 'search', 'aria-label': `Find a ${kind}`, placeholder: `Find a ${kind}`, oninput }),
    h('ul', { 'aria-label': LABELS[kind] }, listed.map(itemView)),
    listed.length < items.length && hint(`Showing ${listed.length} of ${formatNumber(items.length)}.`),
  );
}
