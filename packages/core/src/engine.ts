import { KeyExpiry } from './key-expiry.ts';
import { DedupeIndex } from './log/dedupe-index.ts';
import { Pages } from './log/pages.ts';
import { loadMapCatalog, type MapCatalog } from './maps/map-catalog.ts';
import { mapKeys } from './maps/records.ts';
import { announce } from './sessions/announce.ts';
import { Claims } from './sessions/claims.ts';
import { Connection, type Outlet } from './sessions/connection.ts';
import { Journals } from './sessions/journals.ts';
import { Liveness } from './sessions/liveness.ts';
import { Mirrors } from './sessions/mirrors.ts';
import { Presence, type WatchSession } from './sessions/presence.ts';
import { createRemoteSession } from './sessions/remote-session.ts';
import type { Services } from './sessions/services.ts';
import { StoredReader } from './sessions/stored-reader.ts';
import { Subscriptions } from './sessions/subscriptions.ts';
import { Watchers } from './sessions/watchers.ts';
import { loadCatalog, type Catalog } from './state/catalog.ts';
import type { Store } from './store/store.ts';
import { Sweeper } from './sweeper.ts';
import { defer, hasCode, ignore, toWireError } from './wire/index.ts';
import type { Cancel, RemoteSession, Runtime, TopicError, UnloadJournal } from './wire/index.ts';
import type { Command } from './writer/write-transaction.ts';
import { Writer } from './writer/writer.ts';

export interface EngineRuntime extends Runtime {
  watchSession: WatchSession;
}

/** The broker for one database. It does its I/O through the store and the runtime, and through nothing else. */
export class Engine {
  readonly #id: string;
  readonly #store: Store;
  readonly #writer: Writer;
  readonly #services: Services;
  readonly #startErrors: TopicError[];
  readonly #timers = new Set<Cancel>();
  readonly #stopped = defer();

  static async start(store: Store, runtime: EngineRuntime): Promise<Engine> {
    const errors: TopicError[] = [];
    const report = (error: TopicError) => errors.push(error);
    const [catalog, maps] = await Promise.all([loadCatalog(store, report), loadMapCatalog(store, report)]);
    return new Engine(store, runtime, catalog, maps, errors);
  }

  private constructor(
    store: Store,
    host: EngineRuntime,
    catalog: Catalog,
    maps: MapCatalog,
    startErrors: TopicError[],
  ) {
    this.#id = host.randomId();
    this.#store = store;
    this.#startErrors = startErrors;
    const runtime: Runtime = { ...host, setTimer: (action, delayMs) => this.#setTimer(host, action, delayMs) };
    const pages = new Pages(store);
    const writer: Writer = (this.#writer = new Writer(
      store,
      { runtime, catalog, maps, pages, dedupe: new DedupeIndex(pages) },
      {
        isAsleep: (sessionId) => presence.isAsleep(sessionId),
        emit: (event, sessionId) => presence.emit(event, sessionId),
        deliver: (published) => subscriptions.deliver(published),
        announceMaps: (edits) => mirrors.announce(edits),
        onStored: (commit) => {
          if (commit.maps.drafts.size) keyExpiry.schedule();
          announce(commit, this.#services);
          for (const draft of commit.drafts.values()) sweeper.noteChange(draft);
        },
        onFailure: (error) => this.stopIfStoreLost(error),
      },
    ));
    const roomWatchers = new Watchers();
    const subscriptions = new Subscriptions(runtime);
    const journals = new Journals(writer, runtime, (event) => presence.emit(event));
    const presence: Presence = new Presence(catalog, writer, runtime, host.watchSession, journals, () =>
      roomWatchers.notifyAll(),
    );
    const liveness = new Liveness(catalog, writer, runtime, presence);
    const sweeper = new Sweeper(catalog, writer, runtime);
    const keyExpiry = new KeyExpiry(maps, writer, runtime);
    const mirrors = new Mirrors(maps, (id) => writer.isPostponed(mapKeys.map(id)));
    this.#services = {
      mirrors,
      claims: new Claims(runtime),
      presence,
      journals,
      liveness,
      subscriptions,
      roomWatchers,
      valueWatchers: new Watchers(),
      stored: new StoredReader(catalog, pages, writer, runtime, presence),
    };
    for (const topic of catalog.topics.values()) {
      sweeper.noteChange(topic);
      liveness.cover(topic);
    }
  }

  /** Resolves when `stop` is called or the store is lost. Sessions must then find another engine. */
  get stopped(): Promise<void> {
    return this.#stopped.promise;
  }

  /** Serves a session's new connection in place of its last. Returns nothing for one that is already outdated. */
  connect(sessionId: string, linkNumber: number, outlet: Outlet): RemoteSession | undefined {
    const { presence, liveness } = this.#services;
    const connection = new Connection(this.#writer, { sessionId, linkNumber }, outlet);
    if (this.#writer.isStopped || !presence.admit(connection)) return undefined;
    liveness.noteAnswer(sessionId, []);
    connection.emit({ type: 'welcome', storeId: this.#store.storeId, epoch: this.#store.epoch, engineId: this.#id });
    for (const error of this.#startErrors) connection.emit({ type: 'error', error: toWireError(error) });
    return createRemoteSession(connection, this.#services);
  }

  run<T>(command: Command<T>): Promise<T> {
    return this.#writer.run(command);
  }

  /** Resolves once none of them is needed any more, which on a full disk is not before there is room. */
  replayJournals(journals: UnloadJournal[]): Promise<void> {
    return this.#services.journals.replayStored(journals);
  }

  /** Has every session emit an `error`. */
  report(error: TopicError): void {
    this.#services.presence.emit({ type: 'error', error: toWireError(error) });
  }

  stop(): void {
    if (this.#writer.isStopped) return;
    this.#writer.isStopped = true;
    this.#services.presence.close();
    for (const cancel of this.#timers) cancel();
    this.#stopped.resolve();
  }

  /** Stopping silences every connection first, so sessions send their calls again instead of seeing this error. */
  stopIfStoreLost(error: unknown): void {
    if (hasCode(error, 'CONNECTION_LOST')) this.stop();
  }

  /** A timer that ends with the engine. */
  #setTimer(host: Runtime, action: () => void, delayMs: number): Cancel {
    if (this.#writer.isStopped) return ignore;
    const cancelTimer = host.setTimer(() => {
      this.#timers.delete(cancel);
      action();
    }, delayMs);
    const cancel = () => {
      this.#timers.delete(cancel);
      cancelTimer();
    };
    this.#timers.add(cancel);
    return cancel;
  }
}
