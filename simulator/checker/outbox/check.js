import { endOf, ensure, hasFailed, hasSucceeded } from '../model.js';

/** Checks that each write was applied once, is dead or was removed, and that `outcome` and `cancel` told the truth. */
export function checkOutbox(model, report) {
  const [plan] = model.events('outbox');
  const [audit] = model.events('audit');
  if (!plan) return;
  if (!audit) return report('undrained', 'the outbox never drained');
  const writes = sortWrites(model);
  for (const write of writes) {
    const context = { model, plan, audit, writes, report: (kind, text) => report(kind, `${write.call} ${text}`) };
    for (const checkPart of [checkCancels, checkOutcome, checkRows, checkTimes, checkOrder]) checkPart(context, write);
  }
}

/** Each call of `enqueue`, with all that happened to its value. */
function sortWrites(model) {
  const byWrite = (events) => {
    const lists = new Map();
    for (const event of events) ensure(lists, event.write, () => []).push(event);
    return (call) => lists.get(call) ?? [];
  };
  const [requests, applications] = ['request', 'applied'].map((type) => byWrite(model.events(type)));
  const [cancels, outcomes] = ['cancel', 'outcome'].map((name) => byWrite(model.callsTo(name)));
  return model.callsTo('enqueue').map((enqueue) => {
    const { call, isPoison, refusals, expiryMs } = enqueue;
    const told = outcomes(call).filter(hasSucceeded);
    const final = told.find(({ isFinal }) => isFinal);
    const mayDie = isPoison || refusals > 0 || expiryMs !== undefined;
    const lists = { requests: requests(call), applications: applications(call), cancels: cancels(call), told };
    const write = { ...enqueue, ...lists, mayDie, id: enqueue.outcome?.id ?? final?.id, final: final?.outcome ?? {} };
    return { ...write, isForgotten: write.final.status === 'unknown' && mayHaveLeftOnFullDisk(model, write) };
  });
}

/** A value that is sent, or a dead letter that is dropped, goes even then. Its outcome and `onSent` are kept only in memory. */
function mayHaveLeftOnFullDisk(model, write) {
  const isEdit = (other) => write.replaceKey && other.replaceKey === write.replaceKey && endOf(other) > write.at;
  const edits = model.callsTo('enqueue').filter((other) => other.call !== write.call && isEdit(other));
  const drops = write.mayDie ? [...edits, ...write.cancels.filter(({ force }) => force)] : [];
  const sinceAt = Math.min(...[...write.applications, ...drops].map(({ at }) => at));
  return model.events('disk-full').some(({ at }) => at > sinceAt);
}

function checkCancels({ report }, { cancels, requests, final }) {
  const granted = cancels.find(({ outcome }) => outcome?.isCancelled);
  if (granted && requests.length) report('cancel-lied', `was sent at ${requests[0].at}, but ${granted.call} gave true`);
  if (granted && final.status !== 'cancelled')
    report('cancel-lied', `is ${final.status}, but ${granted.call} gave true`);
  if (final.status !== 'cancelled') return;
  const causes = cancels.filter((call) => !hasFailed(call) && (call.force || call.outcome?.isCancelled !== false));
  if (!causes.length) report('cancel-lied', 'was removed, but every cancel gave false or failed');
  else if (requests.length && !causes.some(({ force }) => force)) report('cancel-lied', 'was both sent and removed');
}

function checkOutcome({ audit, writes, report }, write) {
  const { id, requests, applications, told, final, mayDie } = write;
  const [applied] = applications;
  const stray = requests.find((request) => request.id !== id);
  if (stray) report('duplicate', `was sent as ${stray.id}, and not as ${id}`);
  if (hasFailed(write) && final.status)
    report('failed-read', `is ${final.status}, but failed with ${write.outcome.code}`);
  if (hasFailed(write) || write.isForgotten || (!hasSucceeded(write) && !final.status)) return;

  const wrong = (reason) => report('wrong-outcome', `is ${final.status}, but ${reason}`);
  if (audit.dead.filter((call) => call === write.call).length !== (final.status === 'dead' ? 1 : 0)) {
    wrong('the dead letters say otherwise');
  }
  for (const { outcome } of told) {
    // A dead letter can be redriven or replaced. An id from another page may not have reached this one yet.
    if (!['dead', 'unknown', final.status].includes(outcome.status)) wrong(`${outcome.tab} was told ${outcome.status}`);
  }
  switch (final.status) {
    case 'sent':
      if (!applied) return report('lost', 'is sent, but the server never applied it');
      return final.result === applied.result || wrong(`with ${final.result}, where the server gave ${applied.result}`);
    case 'dead':
      return mayDie || wrong('the server never refused it');
    case 'replaced': {
      const by = writes.find((other) => other.id === final.by);
      if (requests.length && !mayDie) wrong('it was sent');
      const isFit = by ? by.replaceKey === write.replaceKey && endOf(by) > write.at && !hasFailed(by) : true;
      return (write.replaceKey && isFit) || wrong(`${final.by} is no later write of its key`);
    }
    case 'cancelled':
      return undefined;
    default:
      return report('lost', `was acknowledged, but its outcome is ${final.status}`);
  }
}

/** The rows that `enqueueIn` and `onSent` keep in step with the outbox. */
function checkRows({ plan, audit: { rows }, report }, { call, isInTransaction, isForgotten, final }) {
  if (isInTransaction && !!rows[`added ${call}`] !== (isForgotten || (final.status ?? 'unknown') !== 'unknown')) {
    report('torn', `is ${final.status}, but its transaction's row is ${rows[`added ${call}`]}`);
  }
  const saved = rows[`saved ${call}`] ?? [];
  if (plan.hasOnSent && String(saved) !== (final.status === 'sent' ? final.result : '')) {
    report('not-once', `is ${final.status}, but onSent stored [${saved}]`);
  }
}

function checkTimes({ model, report }, { call, at, delayMs, expiryMs, requests, told }) {
  const redrives = model.callsTo('redrive').filter(({ write = call }) => write === call);
  // A value can expire during its delay, and a redrive then sends it at once.
  const mayBeRedriven = expiryMs !== undefined && redrives.some((redrive) => redrive.at < requests[0]?.at);
  if (requests.length && !mayBeRedriven && model.mostElapsedMs(at, requests[0].at) < delayMs)
    report('mistimed', 'was sent before its delay');
  for (const { outcome } of told.filter((each) => each.outcome.error?.startsWith('Expired'))) {
    if (!(model.mostElapsedMs(at, outcome.at) >= expiryMs)) report('mistimed', 'expired before its time');
  }
  const storedAt = endOf(model.calls.get(call));
  const isLate = (request) =>
    !redrives.some((redrive) => redrive.at < request.at && endOf(redrive) > at) &&
    model.clockBetween(at, Math.max(request.at, storedAt)).length === 2 &&
    request.wallMs > model.wallMsAt(storedAt) + expiryMs;
  if (requests.some(isLate)) report('mistimed', 'was sent after it had expired');
}

function checkOrder({ plan, writes, report }, write) {
  const { key, replaceKey, applications, final, mayDie } = write;
  const later = writes.filter((other) => other.at > endOf(write) && hasSucceeded(other));
  const isEdit = (other) => replaceKey !== undefined && other.replaceKey === replaceKey;
  const edit = later.find(isEdit);
  if (edit && final.status === 'dead') report('wrong-outcome', `is a dead letter, though ${edit.call} replaces it`);
  if (final.status !== 'sent' || !applications.length) return;
  // A redriven write goes to the back, but never past an edit that replaces it.
  const isBehind = (other) => isEdit(other) || (!mayDie && (!plan.isKeyed || other.key === key));
  const overtaker = later.find((other) => isBehind(other) && other.applications[0]?.at < applications[0].at);
  if (overtaker) report('reordered', `was applied after the later ${overtaker.call}`);
}
