import { h, type View } from '../dom.ts';

/** `aria-disabled`, since a button that became `disabled` would drop the keyboard's focus. */
export function button(text: string, onclick: () => unknown, isEnabled = true): View {
  return h('button', { type: 'button', 'aria-disabled': !isEnabled, onclick }, text);
}

export function destroyButton(kind: 'topic' | 'group', name: string, onclick: () => unknown): View {
  const text = `Destroy ${kind}`;
  return h('button', { type: 'button', class: 'danger', 'aria-label': `${text} ${name}`, onclick }, text);
}

export function meter(label: string, value: number, max: number): View {
  const percent = Math.min(100, (100 * value) / max);
  return h(
    'span',
    { class: 'meter', role: 'meter', 'aria-label': label, 'aria-valuenow': percent.toFixed(1) },
    h('span', { class: percent >= 90 && 'full', style: { width: `${percent}%` } }),
  );
}

export function table(label: string, headings: string[], rows: View, className: string): View {
  const cells = headings.map((heading) => h('th', { scope: 'col' }, heading));
  return h(
    'table',
    { class: className, 'aria-label': label },
    h('thead', {}, h('tr', {}, cells)),
    h('tbody', {}, rows),
  );
}

/** One line, which opens to the whole text. */
export function valueCell(text: string): View {
  return h('td', {}, h('details', {}, h('summary', {}, h('code', {}, text))));
}

export function hint(text: string): View {
  return h('p', { class: 'hint' }, text);
}

export function problem(text: string | undefined): View {
  return text && h('p', { class: 'problem', role: 'alert' }, text);
}
