import { isDeepStrictEqual } from 'node:util';

/** `events` are state-page.js's notes, and `mirrors` what tabs showed at the end. Returns what is wrong, in words. */
export function checkState(events, mirrors) {
  const [{ shared, ledger }] = mirrors;
  const { terms = [], payments = {} } = shared;
  const problems = [];
  const eventsOf = (kind) => events.filter((event) => event.kind === kind);

  if (!mirrors.every((mirror) => isDeepStrictEqual(mirror, mirrors[0]))) problems.push('The mirrors differ.');

  for (const key of ['updates', 'payments']) {
    const acknowledged = Object.fromEntries(eventsOf(key).map(({ tab, count }) => [tab, count]));
    for (const tab of Object.keys({ ...acknowledged, ...shared[key] })) {
      const [stored, least] = [shared[key]?.[tab] ?? 0, acknowledged[tab] ?? 0];
      // One may have been under way as its tab went.
      if (stored < least || stored > least + 1) problems.push(`${tab} made ${least} ${key}, and ${stored} are stored.`);
    }
  }

  const due = Object.entries(payments).flatMap(([tab, count]) =>
    Array.from({ length: count }, (_, n) => `${tab}/${n + 1}`),
  );
  const dueIds = new Set(due);
  for (const id of new Set([...due, ...Object.keys(ledger)])) {
    const [count, expected] = [ledger[id] ?? 0, Number(dueIds.has(id))];
    if (count !== expected) problems.push(`Payment ${id} was counted ${count} times, not ${expected}.`);
  }

  for (const [index, [term, tab]] of terms.entries()) {
    const [last] = terms[index - 1] ?? [];
    if (term <= last) problems.push(`A write of ${tab} in term ${term} was stored after one of term ${last}.`);
  }
  const storedTerms = new Set(terms.map(String));
  for (const term of new Set(eventsOf('fenced').map(({ term, tab }) => `${term},${tab}`))) {
    if (!storedTerms.has(term)) problems.push(`The acknowledged writes of term ${term} are missing.`);
  }

  if (!due.length || terms.length < 2 || !eventsOf('refused').length)
    problems.push('The run did too little with state.');
  return problems;
}
