import {
  COMMIT_TARGET,
  TRANSACTION_STEP,
  checkOrderId,
  createEntry,
  createOrder,
  orderKeyOf,
} from '@tabtopics/client/extension';
import type { CommitTarget, ExtensionContext } from '@tabtopics/client/extension';
import * as v from '@tabtopics/common/checks';
import { TopicError, decodeCopy, type Step } from '@tabtopics/core/wire';
import type { Session } from 'tabtopics';
import type { Mirror } from './mirror.ts';
import { shapes, synchronous, type Plan } from './plan.ts';
import { SessionState } from './session-state.ts';
import { REACH, checkCall, type MapHandle, type Method } from './shared-map.ts';
import type { Transaction } from './types.ts';

const checkPublishOptions = v.options({ orderId: checkOrderId, origin: v.checkName });

/**
 * Stores all that `body` asks for or none of it, and resolves to what `body` returned.
 * `body` must be synchronous. It runs again if a key that it read has changed meanwhile.
 */
export async function transaction<T>(session: Session, body: (tx: Transaction) => T): Promise<T> {
  const state = SessionState.of(session, 'transaction');
  v.checkFunction(body, 'transaction: body');
  let runCount = 0;
  return state.writes.add((plan) => {
    const run = { plan, state, isFirst: !runCount++, isOver: false };
    try {
      const result = synchronous(body(createTransaction(run)), "A transaction's body");
      return () => result;
    } finally {
      run.isOver = true;
    }
  }, false);
}

/** One run of a transaction's body. */
interface Run {
  plan: Plan;
  state: SessionState;
  isFirst: boolean;
  isOver: boolean;
}

function createTransaction(run: Run): Transaction {
  const { plan, state, isFirst } = run;
  const { session } = state;

  function assertUsable(isOwn: unknown, label: string, expected: string, value: unknown): void {
    if (run.isOver)
      throw new TopicError('INVALID_ARGUMENT', `${label} was called after the transaction's body returned.`);
    if (!isOwn) throw v.invalid(`${label}: its first argument`, `${expected} of the transaction's session`, value);
  }

  function reach(map: unknown, method: Method, key: string, options?: unknown): Mirror {
    const mirror = (map as Partial<MapHandle<unknown>> | undefined)?.[REACH]?.(state, isFirst);
    assertUsable(mirror, `tx.${method}`, 'a map', map);
    checkCall(mirror!, method, key, options);
    return mirror!;
  }

  const tx: Transaction = {
    get: (map, key) => plan.get(reach(map, 'get', key), key) as never,
    set: (map, key, value, options) => void plan.set(reach(map, 'set', key, options), key, value, options),
    delete: (map, key, options) => void plan.set(reach(map, 'delete', key, options), key, undefined, options),
    update(map, key, change, options) {
      const { encoded } = plan.update(reach(map, 'update', key, options), key, change, options);
      return (encoded && decodeCopy(encoded)) as never;
    },

    publish(handle, value, options) {
      const topic = session.findTopic(handle, isFirst);
      assertUsable(topic, 'tx.publish', 'a topic', handle);
      checkPublishOptions(options, "tx.publish's options");
      const { ref, settings, calculator } = topic!;
      const orderId = options?.orderId;
      const orderKey =
        orderId === undefined ? createOrder('thread', topic!, session.platform)(value) : orderKeyOf(orderId);
      const costOf = settings.elementCalculator === 'custom' ? calculator : undefined;
      const { encoded, bytes, cost, travelsAlone } = createEntry(ref, value, shapes, orderKey, costOf, options);
      plan.bytes += bytes;
      plan.hasPublish = true;
      plan.travelsAlone ||= travelsAlone;
      plan.steps.push((batch) => ['publish', ref, orderKey, batch.addValue(encoded, bytes), cost]);
    },

    commit(element) {
      const target = (element as { [COMMIT_TARGET]?(): CommitTarget | undefined } | undefined)?.[COMMIT_TARGET]?.();
      assertUsable(target?.session === session, 'tx.commit', "a group's element", element);
      const { topic, readerId, subscriberId, channel, lease, offset, isRead, noteCommitted } = target!;
      if (!isRead && isFirst)
        throw new TopicError(
          'INVALID_ARGUMENT',
          'tx.commit takes an element that was received, not one that is still ahead.',
        );
      plan.steps.push(() => ['commit', { topic, readerId, subscriberId, channel, lease }, offset]);
      plan.afterStore.push(noteCommitted);
    },
  };
  return Object.defineProperty(tx, TRANSACTION_STEP, {
    value(owner: ExtensionContext, label: string, step: Step) {
      assertUsable(owner === session, label, 'a tx', tx);
      plan.steps.push(() => step);
    },
  });
}
