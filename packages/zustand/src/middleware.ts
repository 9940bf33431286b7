import { callSafely, logError } from '@tabtopics/common/callbacks';
import * as v from '@tabtopics/common/checks';
import { ignore } from '@tabtopics/common/waiting';
import { openMap, type SharedMap } from 'tabtopics/state';
import type { StateCreator, StoreMutatorIdentifier } from 'zustand/vanilla';
import { FieldSync, changedKeys, sharedFields, type Fields, type Store } from './field-sync.ts';
import type { SharedApi, SharedOptions } from './types.ts';

declare module 'zustand/vanilla' {
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- It must repeat Zustand's parameters.
  interface StoreMutators<S, A> {
    'tabtopics/shared': S & { shared: SharedApi };
  }
}

type Mutators = [StoreMutatorIdentifier, unknown][];

/** Past this, changes made before the map is open are no longer repeated on what is stored: they replace it. */
const MAX_EARLY_CALLS = 10_000;

const checkSession = v.rule('a session, or a promise of one', (session) => typeof session === 'object' && !!session);
const checkOptions = v.options({
  session: checkSession,
  name: v.checkName,
  pick: v.orFunction(v.rule('an array of field names, or a function', Array.isArray)),
  onError: v.checkFunction,
});

/**
 * Zustand middleware that stores each top-level field as one key of a map, so that every tab has the same state, also
 * after a reload. Tabs that change different fields keep both changes; for one field, the last write wins.
 */
export function shared<T, Outer extends Mutators = [], Inner extends Mutators = []>(
  creator: StateCreator<T, [...Outer, ['tabtopics/shared', never]], Inner>,
  options: SharedOptions<NoInfer<T>>,
): StateCreator<T, Outer, [['tabtopics/shared', never], ...Inner]> {
  v.checkFunction(creator, 'shared: creator');
  checkOptions(options, 'shared: options');
  v.checkName(options?.name, 'shared: options.name');
  checkSession(options.session, 'shared: options.session');
  return share(creator as never, options as never) as never;
}

function share(creator: StateCreator<Fields>, options: SharedOptions<Fields>): StateCreator<Fields> {
  return (set, get, api) => {
    let earlyCalls: (() => void)[] | undefined;
    const recording = (setState: typeof set) =>
      ((...call: Parameters<typeof set>) => {
        if (earlyCalls && earlyCalls.push(() => setState(...call)) > MAX_EARLY_CALLS) earlyCalls = undefined;
        return setState(...call);
      }) as typeof set;
    api.setState = recording(api.setState);

    const onError = (error: unknown) => void callSafely(() => (options.onError ?? logError)(error));
    async function open(): Promise<SharedMap<unknown>> {
      const map = await openMap(await options.session, options.name);
      const calls = earlyCalls;
      earlyCalls = undefined;
      const store: Store = { initial, get, merge: set, pick: (state) => pickFields(state, options.pick), onError };
      const sync = load(store, map, calls);
      const unsubscribe = api.subscribe(() => sync.write());
      map.onClose((reason) => {
        unsubscribe();
        if (reason) onError(reason);
      });
      return map;
    }
    const opening = open();
    const ready = opening.then(ignore);
    ready.catch((error: unknown) => {
      earlyCalls = undefined;
      onError(error);
    });
    const close = () => opening.then((map) => map.close(), ignore);
    Object.assign(api, { shared: { ready, close } satisfies SharedApi });

    const initial = creator(recording(set), get, api);
    earlyCalls = [];
    return initial;
  };
}

function pickFields(state: Fields, pick: SharedOptions<Fields>['pick']): Fields {
  const entries = Object.entries(typeof pick === 'function' ? pick(state) : state);
  const isListed = (key: string) => !Array.isArray(pick) || pick.includes(key);
  return Object.fromEntries(entries.filter(([key, value]) => typeof value !== 'function' && isListed(key)));
}

/** Gives the store what is stored, with the changes that were made meanwhile on top, and then follows the map. */
function load(store: Store, map: SharedMap<unknown>, earlyCalls: (() => void)[] | undefined): FieldSync {
  const sync = new FieldSync(store, map);
  const current = store.get();
  const stored = sync.read(map.keys());
  const changed = changedKeys(sharedFields(store, store.initial), sharedFields(store, current));
  const overtaken = changed.filter((key) => Object.hasOwn(stored, key));
  if (earlyCalls && overtaken.length) {
    // They were worked out from the initial state. An item added to its empty list must not replace the stored list.
    store.merge({ ...store.initial, ...stored });
    for (const call of earlyCalls) call();
    const repeated = store.get();
    store.merge({ ...current, ...Object.fromEntries(Object.keys(stored).map((key) => [key, repeated[key]])) });
  } else {
    store.merge(Object.fromEntries(Object.entries(stored).filter(([key]) => !changed.includes(key))));
  }
  map.subscribe((changes) => {
    const fields = sync.read(changes.map(({ key }) => key));
    if (Object.keys(fields).length) store.merge(fields);
  });
  sync.write();
  return sync;
}
