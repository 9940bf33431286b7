import { ensure, hasFailed, hasSucceeded } from '../model.js';

export const idsIn = (list) => list.split(' ').slice(0, -1);

/** How the keys that only grow have ended, and so which writes were stored, and in what order. */
class Lists {
  #maps;
  #ids = new Map();

  constructor(maps) {
    this.#maps = maps;
  }

  text(key) {
    const [map, name] = key.split('/');
    return this.#maps[map][name]?.[0] ?? '';
  }

  ids(key) {
    return ensure(this.#ids, key, () => idsIn(this.text(key)));
  }

  isStored(write) {
    return write.appends.some((key) => this.ids(key).includes(write.call));
  }
}

/** Checks that each write is whole or absent, that they fit one serial order, and that jobs and fences held. */
export function checkLists({ model, final, report }) {
  const lists = new Lists(final.maps);
  const context = { model, lists, report };
  checkWhole(context);
  checkSerializable(context);
  checkJobs(context);
  checkFences(context);
  return lists;
}

function checkWhole({ model, lists, report }) {
  /** By message, the elements that it was read as. */
  const elements = new Map();
  for (const { message, elementId } of model.events('receipt'))
    ensure(elements, message, () => new Set()).add(elementId);
  for (const write of model.callsTo('append')) {
    const { call, appends, hasMessage } = write;
    const counts = appends.map((key) => lists.ids(key).filter((id) => id === call).length);
    if (hasMessage) counts.push(elements.get(call)?.size ?? 0);
    const parts = () => [...appends, ...(hasMessage ? ['its message'] : [])].map((part, i) => `${part} ${counts[i]}`);
    const [least, most] = [Math.min(...counts), Math.max(...counts)];
    if (most > 1) report('duplicate', `${call} was stored more than once: ${parts()}`);
    else if (least === 0 && most === 1) report('torn', `${call} was stored in part: ${parts()}`);
    else if (most === 0 && hasSucceeded(write)) report('lost-update', `${call} resolved, and is not in ${parts()}`);
    else if (most === 1 && hasFailed(write))
      report('failed-read', `${call} was stored, but failed with ${write.outcome.code}`);
  }
}

/**
 * A write comes after the one before it in each list and after those that it read, before the first that it did not read,
 * and after its page's earlier writes. There is a serial order only if those constraints have no cycle.
 */
function checkSerializable({ model, lists, report }) {
  const successors = new Map();
  const order = (first, second) =>
    first && second && first !== second && ensure(successors, first, () => []).push(second);
  const lastByTab = new Map();
  for (const write of model.callsTo('append').filter((each) => hasSucceeded(each) || lists.isStored(each))) {
    const { call, tab, appends, outcome } = write;
    for (const key of appends) order(lists.ids(key)[lists.ids(key).indexOf(call) - 1], call);
    for (const [key, list] of Object.entries(outcome?.reads ?? {})) {
      const count = idsIn(list).length;
      if (!lists.text(key).startsWith(list)) report('unserializable', `${call} read a ${key} that was never stored`);
      order(lists.ids(key)[count - 1], call);
      order(call, lists.ids(key)[count]);
    }
    // One that asks for nothing is answered in the tab.
    if (!appends.length && !Object.keys(outcome.reads).length) continue;
    order(lastByTab.get(tab), call);
    lastByTab.set(tab, call);
  }
  const cycle = findCycle(successors);
  if (cycle) report('unserializable', `each of these must come before the next: ${cycle.join(', ')}`);
}

function findCycle(successors) {
  const visited = new Set();
  const visit = (node, path) => {
    if (path.includes(node)) return [...path.slice(path.indexOf(node)), node];
    if (visited.has(node)) return undefined;
    visited.add(node);
    return visitAll(successors.get(node) ?? [], [...path, node]);
  };
  const visitAll = (nodes, path) => nodes.reduce((cycle, node) => cycle ?? visit(node, path), undefined);
  return visitAll([...successors.keys()], []);
}

function checkJobs({ model, lists, report }) {
  for (const job of model.callsTo('job')) {
    const count = model.callsTo('append').filter((write) => write.job === job.call && lists.isStored(write)).length;
    const isRight = hasSucceeded(job) ? count === 1 : count <= (hasFailed(job) ? 0 : 1);
    if (!isRight) report('not-once', `job ${job.call} took effect ${count} times`);
  }
}

function checkFences({ model, lists, report }) {
  const starts = model.events('view').filter(({ term }) => term !== undefined);
  for (const { tab, term, at } of starts) {
    const earlier = starts.find(
      (start) => start.at < at && (start.term === term || (start.tab === tab && start.term > term)),
    );
    if (earlier) report('two-leaders', `${tab} led in term ${term}, after ${earlier.tab} did in ${earlier.term}`);
  }
  let latestTerm = -Infinity;
  for (const { call, term, at } of lists.ids('left/leader').map((id) => model.calls.get(id))) {
    const successor = starts.find((start) => start.at < at && start.term > term);
    latestTerm = Math.max(latestTerm, term, successor?.term ?? term);
    if (term < latestTerm) report('unfenced', `${call} of term ${term} was stored once term ${latestTerm} had begun`);
  }
}
