import { ensure, hasSucceeded } from '../model.js';
import { idsIn } from './lists.js';

/** Checks what pages saw of the lists: only stored values, never older ones, whole transactions, and causes first. */
export function checkViews({ model, lists, report }) {
  const stored = model.callsTo('append').filter((write) => lists.isStored(write));
  const lengthsByTab = new Map();
  for (const view of model.events('view')) {
    const { tab, at } = view;
    const lengths = ensure(lengthsByTab, tab, () => ({}));
    const shown = new Map();
    for (const [key, list] of Object.entries(view.lists)) {
      if (!lists.text(key).startsWith(list))
        report('failed-read', `${tab} saw a ${key} that was never stored, at ${at}`);
      if (list.length < lengths[key]) report('went-back', `${tab} saw ${key} shrink, at ${at}`);
      lengths[key] = list.length;
      shown.set(key, new Set(idsIn(list)));
    }
    const keyWithout = ({ call, appends }) => appends.find((key) => shown.get(key)?.has(call) === false);
    const isCause = findCauses(model, view);
    for (const write of stored) {
      const key = keyWithout(write);
      if (!key) continue;
      if (write.appends.some((each) => shown.get(each)?.has(write.call))) {
        report('torn', `${tab} saw part of ${write.call}, without ${key}, at ${at}`);
      } else if (isCause(write)) {
        const effect = view.message ? `message ${view.message}` : `term ${view.term}`;
        report('acausal', `${tab} got ${effect} before it saw ${write.call} in ${key}, at ${at}`);
      }
    }
  }
}

/** Returns whether a write was surely stored no later than the message or the leadership that the view came with. */
function findCauses(model, { message, term }) {
  if (term !== undefined) return (write) => write.term < term;
  const source = model.calls.get(message);
  if (!source) return () => false;
  const wasRead = ({ call }) => Object.values(source.outcome?.reads ?? {}).some((list) => idsIn(list).includes(call));
  return (write) => write === source || wasRead(write) || (hasSucceeded(write) && write.outcome.at < source.at);
}
