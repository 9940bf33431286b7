// What a tab of the current build runs as well: a contested key, a ledger that counts each payment, and a leader.
import { runAsLeader } from 'tabtopics/leader';
import { openMap, transaction } from 'tabtopics/state';

const PAUSE_MS = 20;
const WRITES_PER_TERM = 10;
/** A leader ignores its signal for this long, as one that has hung would. */
const WRITES_AFTER_TERM = 10;
const LEADER_TIMEOUT_MS = 1000;

let maps;
let isStopped = false;
const loops = new Set();
const pause = () => new Promise((resolve) => setTimeout(resolve, PAUSE_MS));

function track(loop) {
  loops.add(loop);
  return loop.finally(() => loops.delete(loop));
}

export async function start(session, recorder, tab) {
  const note = (kind, fields) => recorder.note('state', { kind, ...fields });
  const onError = ({ code, message }) => recorder.note('error', { code, message });
  const [shared, ledger] = await Promise.all([openMap(session, 'shared'), openMap(session, 'ledger')]);
  maps = { shared, ledger };
  const payments = await session.getTopic('payments', { channelCount: 4, subscriberGroups: ['ledger'] });

  const member = await payments.createSubscriber({ group: 'ledger' });
  member.consume((element) =>
    transaction(session, (tx) => {
      tx.update(ledger, element.value, (count = 0) => count + 1);
      tx.commit(element);
    }),
  );

  // Each round counts twice: alone, and in a transaction that also publishes a payment.
  async function count() {
    const addOne = (counts) => ({ ...counts, [tab]: (counts?.[tab] ?? 0) + 1 });
    for (let round = 1; !isStopped; round++) {
      await shared.update('updates', addOne);
      note('updates', { count: round });
      await transaction(session, (tx) => {
        tx.update(shared, 'payments', addOne);
        tx.publish(payments, `${tab}/${round}`, { orderId: round });
      });
      note('payments', { count: round });
      await pause();
    }
  }

  async function lead({ term, fence, signal }, giveWay) {
    for (let count = 1, lateCount = 0; !isStopped && lateCount < WRITES_AFTER_TERM; count++) {
      await transaction(session, (tx) => {
        fence(tx);
        tx.update(shared, 'terms', (terms = []) =>
          terms.at(-1)?.join() === `${term},${tab}` ? terms : [...terms, [term, tab]],
        );
      }).then(
        () => note('fenced', { term }),
        (error) => (error.code === 'NOT_LEADER' ? note('refused') : onError(error)),
      );
      if (count === WRITES_PER_TERM) giveWay();
      if (signal.aborted) lateCount++;
      await pause();
    }
  }

  async function campaign() {
    while (!isStopped) {
      let election;
      await new Promise((giveWay) => {
        const task = (leadership) => void track(lead(leadership, giveWay)).then(giveWay);
        election = runAsLeader(session, 'chief', task, { timeoutMs: LEADER_TIMEOUT_MS, onError });
      });
      await election.close();
    }
  }

  void track(count());
  void track(campaign());
}

export function stop() {
  isStopped = true;
}

export function hasStopped() {
  return !loops.size;
}

/** What this tab's mirrors show. */
export function readMaps() {
  return Object.fromEntries(Object.entries(maps).map(([name, map]) => [name, Object.fromEntries(map)]));
}
