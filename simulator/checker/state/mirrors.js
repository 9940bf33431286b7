import { endOf, hasFailed, hasSucceeded } from '../model.js';

/** Checks that every mirror ends the same, and holds what the last writes left. */
export function checkMirrors(context) {
  const { model, final, report } = context;
  for (const { tab, maps } of model.events('mirror')) {
    if (!maps) report('diverged', `${tab} never opened its maps`);
    for (const [name, entries] of Object.entries(maps ?? {})) {
      for (const key of Object.keys({ ...entries, ...final.maps[name] })) {
        const [own, other] = [entries[key], final.maps[name][key]].map((entry) => JSON.stringify(entry));
        if (own !== other) report('diverged', `${name}/${key} ends as ${own} in ${tab}, and ${other} in ${final.tab}`);
      }
    }
  }
  checkTyping(context);
  if (!final.maps.scratch) return;
  checkScratch(context);
  checkOpenTabs(context);
}

/** A page's own value goes back only when the write that it showed has failed. */
function checkTyping({ model, report }) {
  for (const { tab, number, previous } of model.events('typed')) {
    if (number >= previous) continue;
    const shown = model.callsTo('type').find((call) => call.tab === tab && call.number === previous);
    if (hasSucceeded(shown)) report('went-back', `${tab} saw its own ${previous} give way to ${number}`);
  }
}

function checkScratch({ model, final, report }) {
  const isVolatile = !model.events('mirror').at(-1).maps?.scratch;
  const mayBeWiped = ({ at }) => isVolatile && model.hasFailover(at, final.at);
  const sets = model.callsTo('set').filter(hasSucceeded);
  for (const set of sets) {
    const { call, key, ifRevision, outcome } = set;
    const twin = sets.find((other) => other.at < set.at && other.outcome.revision === outcome.revision);
    if (twin) report('conflict', `${twin.call} and ${call} both got revision ${outcome.revision}`);
    const isBetween = (other) => other.outcome.revision > ifRevision && other.outcome.revision < outcome.revision;
    const passed = ifRevision > 0 && sets.find((other) => other.key === key && isBetween(other));
    if (passed && !mayBeWiped(passed)) {
      report('lost-update', `${call} asked for revision ${ifRevision} of ${key}, which ${passed.call} had replaced`);
    }

    const [, revision = 0] = final.maps.scratch[key] ?? [];
    const mayRemove = (other) =>
      (other.key ?? key) === key &&
      !hasFailed(other) &&
      endOf(other) > set.at &&
      (other.name === 'delete' || other.expiryMs || other.ephemeral);
    const mayBeGone = [...model.callsTo('delete'), ...model.callsTo('set')].some(mayRemove);
    if (revision < outcome.revision && !(mayBeGone && !revision) && !mayBeWiped(set)) {
      report('lost-update', `${call} gave ${key} revision ${outcome.revision}, but it ends at ${revision}`);
    }
  }

  for (const [key, [{ id, expiryMs }]] of Object.entries(final.maps.scratch)) {
    const set = model.calls.get(id);
    const removes = (call) => (call.key ?? key) === key && hasSucceeded(call) && call.at > endOf(set);
    const removal = model.callsTo('delete').find(removes);
    if (hasFailed(set)) report('failed-read', `${key} ends with the value of ${id}, which failed`);
    if (expiryMs) report('resurrected', `${key} outlasts the expiryMs of ${id}`);
    // An ephemeral key that goes while its page is away is set again.
    if (!removal || set.ephemeral || model.isRolledBack(removal.at, Infinity) || mayBeWiped(set)) continue;
    report('resurrected', `${key} ends with the value of ${id}, which ${removal.call} removed`);
  }
}

function checkOpenTabs({ model, final, report }) {
  const open = model
    .events('mirror')
    .filter(({ isFromDisk }) => !isFromDisk)
    .map(({ tab }) => tab);
  const owners = [...Object.keys(final.maps.tabs), ...Object.values(final.maps.scratch).map(([{ owner }]) => owner)];
  for (const tab of owners) if (tab && !open.includes(tab)) report('ephemeral', `a key of ${tab} outlasts it`);
  for (const tab of open) if (!final.maps.tabs[tab]) report('ephemeral', `${tab} is open, but its key is gone`);
}
