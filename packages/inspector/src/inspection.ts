import type { NamedTopic, Session, Stats } from 'tabtopics';
import { listLeaders, type LeaderInfo } from 'tabtopics/leader';
import { listMaps, type MapInfo } from 'tabtopics/state';
import { messageOf } from './format.ts';
import { LagHistory } from './lag-history.ts';
import { LiveWatcher } from './live-watcher.ts';
import { MapBrowser } from './map-browser.ts';
import { StoredBrowser } from './stored-browser.ts';

/** A destruction that waits for its confirmation. The handle ties it to that topic, not a later one of its name. */
export interface Destruction {
  topic: NamedTopic<unknown>;
  group?: string;
}

/** All that the inspector knows of one session, and all that it can do to it. It touches no element. */
export class Inspection {
  readonly session: Session;
  readonly lag = new LagHistory();
  readonly live: LiveWatcher;
  stats: Stats | undefined;
  estimate: StorageEstimate | undefined;
  /** Of the selected topic. */
  stored: StoredBrowser | undefined;
  maps: MapInfo[] = [];
  /** Of the selected map. None is selected at first, since looking at one loads all of it. */
  map: MapBrowser | undefined;
  leaders: LeaderInfo[] = [];
  destruction: Destruction | undefined;
  readonly filters = { topic: '', map: '' };
  isReconnecting = false;
  statsError: string | undefined;
  actionError: string | undefined;
  readonly #onChange: () => void;
  readonly #removeListeners: (() => void)[];
  #isClosed = false;

  constructor(session: Session, onChange: () => void) {
    this.session = session;
    this.#onChange = onChange;
    this.live = new LiveWatcher(session, onChange);
    // Not 'error': a listener for that would stop the session from logging the app's failures.
    this.#removeListeners = (['reconnecting', 'reconnected', 'reset'] as const).map((event) =>
      session.on(event, () => {
        this.isReconnecting = event === 'reconnecting';
        onChange();
      }),
    );
  }

  /** Never rejects: a failure is shown. */
  async refresh(): Promise<void> {
    try {
      const estimating = globalThis.navigator?.storage?.estimate?.().catch(() => undefined);
      const { session } = this;
      const reading = [estimating, session.getStats(), listMaps(session), listLeaders(session)] as const;
      const [estimate, stats, maps, leaders] = await Promise.all(reading);
      if (this.#isClosed) return;
      this.estimate = estimate;
      this.stats = stats;
      this.maps = maps;
      this.leaders = leaders;
      if (this.map?.isGone) this.selectMap(undefined);
      if (this.map?.rows) this.map.show(this.map.pageNumber);
      this.statsError = undefined;
      this.lag.record(stats);
      this.select(this.stored?.topic.name);
    } catch (error) {
      this.statsError = messageOf(error);
      this.#onChange();
    }
  }

  /** The first topic with a group, or else the first of all, stands in for one that does not exist. */
  select(name: string | undefined): void {
    const topics = this.stats?.topics ?? [];
    const topic = topics.find((each) => each.name === name) ?? topics.find(({ groups }) => groups.length) ?? topics[0];
    if (topic && topic.name === this.stored?.topic.name) this.stored.update(topic);
    else this.stored = topic && new StoredBrowser(this.session, topic, this.#onChange);
    this.#onChange();
  }

  selectMap(name: string | undefined): void {
    this.map?.close();
    this.map = name === undefined ? undefined : new MapBrowser(this.session, name, this.#onChange);
    this.#onChange();
  }

  filter(kind: 'topic' | 'map', text: string): void {
    this.filters[kind] = text;
    this.#onChange();
  }

  askToDestroy(name: string, group?: string): Promise<void> {
    return this.#act(async () => {
      const topic = await this.session.findTopic(name);
      if (this.destruction || this.#isClosed) await topic?.release();
      else this.destruction = topic && { topic, group };
    });
  }

  async answer(isConfirmed: boolean): Promise<void> {
    if (!this.destruction) return;
    const { topic, group } = this.destruction;
    this.destruction = undefined;
    await this.#act(async () => {
      try {
        if (isConfirmed) await (group === undefined ? topic.destroy() : topic.destroySubscriberGroup(group));
      } finally {
        await topic.release();
      }
    });
    if (isConfirmed) await this.refresh();
  }

  close(): void {
    this.#isClosed = true;
    for (const remove of this.#removeListeners) remove();
    this.live.stop();
    this.map?.close();
    void this.answer(false);
  }

  async #act(action: () => Promise<void>): Promise<void> {
    this.actionError = undefined;
    this.#onChange();
    await action().catch((error: unknown) => (this.actionError = messageOf(error)));
    this.#onChange();
  }
}
