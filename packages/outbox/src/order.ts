// Values stored in one millisecond share a timestamp, which leaves their order across channels unknown.
import type { StoredElement } from 'tabtopics';
import type { Entry } from './records.ts';

type Stored<V> = StoredElement<Entry<V>>;

let tab: number | undefined;
let lastSerial = 0;

/** Call as the entry is published, so that serials rise in the order of storing. */
export function createEntry<V>(value: V, ledger: string | undefined): Entry<V> {
  tab ??= Math.floor(Math.random() * 2 ** 30);
  return ledger ? { value, tab, serial: ++lastSerial, ledger } : { value, tab, serial: ++lastSerial };
}

/** Merges a topic's channels. No sort would do: different tabs' serials do not compare, and each channel's order must hold. */
export function oldestFirst<V>(channels: Stored<V>[][]): Stored<V>[] {
  const previousOfTab = new Map<Stored<V>, Stored<V> | undefined>();
  const lastByTab = new Map<number, Stored<V>>();
  for (const element of channels.flat().sort(byTimeThenSerial)) {
    previousOfTab.set(element, lastByTab.get(element.value.tab));
    lastByTab.set(element.value.tab, element);
  }

  const merged = new Set<Stored<V>>();
  const isNextOfTab = (element: Stored<V>) => {
    const previous = previousOfTab.get(element);
    return !previous || merged.has(previous);
  };
  const stacks = new Map(channels.map((elements) => [elements[0]?.channel, [...elements].reverse()]));
  while (merged.size < previousOfTab.size) {
    const heads = [...stacks.values()].flatMap((stack) => stack.slice(-1)).sort(byTimeThenSerial);
    const oldest = heads[0]!;
    // Two outbox objects in one tab can store out of call order, and then the channel's order wins.
    const next = heads.find((head) => head.timestamp === oldest.timestamp && isNextOfTab(head)) ?? oldest;
    merged.add(next);
    stacks.get(next.channel)!.pop();
  }
  return [...merged];
}

function byTimeThenSerial(a: Stored<unknown>, b: Stored<unknown>): number {
  return a.timestamp - b.timestamp || a.value.serial - b.value.serial;
}
