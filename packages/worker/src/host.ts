import { sleep } from '@tabtopics/common/waiting';
import { Engine } from '@tabtopics/core';
import {
  ENGINE_LEVEL,
  PROTOCOL_VERSION,
  brokerName,
  defer,
  hasCode,
  ignore,
  isOutdated,
  toWireError,
} from '@tabtopics/core/wire';
import type {
  Announcement,
  Attach,
  Cancel,
  Endpoint,
  HostKind,
  DiscoveryMessage,
  TopicError,
} from '@tabtopics/core/wire';
import { browserRuntime as runtime, holdLife, isAlive, openBroadcastEndpoint, watchLife } from '@tabtopics/platform';
import { IdbStore } from './idb-store.ts';
import { serve } from './serve.ts';
import { withUnloadJournal } from './unload-journal.ts';

/** Time for the news that the lock was stolen to arrive, so that a deposed host does not depose its successor. */
const RESTART_DELAY_MS = 50;
const REOPEN_TRIES = 3;
const DEFAULT_WAIT_MS = 10_000;
/** However impatient one session is, a healthy disk may take this long. */
const MIN_WAIT_MS = 1000;
/** How long a deposed host leaves a discovery request for its successor to answer. */
const STANDBY_PATIENCE_MS = 500;

/** Runs an engine for whoever holds the election lock, and a fresh one whenever that one loses its database. */
export class Host {
  /** Resolves when the lock should be let go: after `resign`, or when no engine can be started here. */
  readonly done: Promise<void>;
  /** Resolves to whether an engine came to run before that. */
  readonly started: Promise<boolean>;
  readonly #name: string;
  readonly #id: string;
  readonly #kind: HostKind;
  readonly #discovery: BroadcastChannel;
  readonly #resigned = defer();
  readonly #started = defer<boolean>();
  /** With the endpoint of each that leads out of this page. */
  readonly #connections = new Map<Attach, Endpoint | undefined>();
  readonly #watches = new Set<Cancel>();
  readonly #onReset: () => void;
  #storeId: string | undefined;
  #standby: { resume: () => void; cancelResume?: Cancel } | undefined;
  #isResigned = false;
  #status: Announcement = { type: 'starting' };
  #current: { id: string; engine: Engine; store: IdbStore; endLife: () => void } | undefined;

  constructor(name: string, id: string, kind: HostKind, onReset = ignore) {
    this.#onReset = onReset;
    this.#name = name;
    this.#id = id;
    this.#kind = kind;
    this.#discovery = new BroadcastChannel(brokerName(name));
    this.#discovery.onmessage = ({ data }: MessageEvent<DiscoveryMessage>) => {
      if (data.type === 'seek') void this.#answerRequest(data.protocol);
      else if (data.type === 'attach') this.attach(data);
      else if (data.type !== 'failed') void this.#noteRival(data);
    };
    this.done = this.#resigned.promise;
    this.started = this.#started.promise;
    void this.#run();
  }

  /** Without an endpoint, the connection goes over a BroadcastChannel of its own. */
  attach(request: Attach, endpoint?: Endpoint): void {
    const { engineId, sessionId, linkNumber } = request;
    if (this.#current?.id !== engineId) return endpoint?.close();
    const { engine, store } = this.#current;
    const sharesPage = endpoint && this.#kind === 'tab';
    // After a gap the session's pings go unanswered, and it makes a new connection.
    endpoint ??= openBroadcastEndpoint(request, 'engine', ignore);
    this.#connections.set(request, sharesPage ? undefined : endpoint);
    serve(engine, sessionId, linkNumber, endpoint, {
      decorate: sharesPage
        ? (remote) => withUnloadJournal(remote, request, (journal) => store.leaveJournal(journal))
        : undefined,
      onClose: () => this.#connections.delete(request),
    });
  }

  /**
   * Gives way at once, since the page may be about to freeze. The engine still finishes what it has been sent,
   * which is safe because a successor's fence stops it.
   */
  resign(): void {
    if (this.#isResigned) return;
    this.#isResigned = true;
    // A message from another tab, or the grant of a lock, would evict this page from the back/forward cache.
    for (const cancel of this.#watches) cancel();
    this.#discovery.close();
    for (const endpoint of this.#connections.values()) endpoint?.close();
    this.#started.resolve(false);
    this.#resigned.resolve();
    const current = this.#current;
    if (!current) return;
    current.endLife();
    const stop = () => current.engine.stop();
    queueMicrotask(() => void current.engine.run(ignore).then(stop, stop));
  }

  /** A worker outlives its last tab, and must not then keep out a release that cannot work with it. */
  async #answerRequest(protocol = PROTOCOL_VERSION): Promise<void> {
    if (this.#standby) {
      this.#standby.cancelResume ??= runtime.setTimer(this.#standby.resume, STANDBY_PATIENCE_MS);
      return;
    }
    if (protocol !== PROTOCOL_VERSION && this.#current) {
      const lives = await Promise.all([...this.#connections.keys()].map(({ sessionId }) => isAlive(sessionId)));
      if (!lives.includes(true)) return this.resign();
    }
    this.#announce(this.#status);
  }

  async #noteRival(rival: Announcement): Promise<void> {
    // An outdated engine's answer is of no use to this release's sessions.
    if (this.#standby && !(rival.type === 'engine' && isOutdated(rival))) {
      this.#standby.cancelResume?.();
      this.#standby.cancelResume = undefined;
    }
    const current = this.#current;
    if (await current?.store.isDeposed().catch(ignore)) current?.engine.stop();
  }

  /**
   * Clearing site data splits Chromium's locks between earlier and later pages, so each side elects a host. The deposed
   * one keeps its lock, or its side would elect another for ever, and starts again only once a session goes unanswered.
   */
  async #standBy(): Promise<void> {
    await new Promise<void>((resume) => (this.#standby = { resume }));
    this.#standby = undefined;
  }

  readonly #watchSession = (sessionId: string, onGone: () => void): Cancel => {
    // Its lock cannot be seen from here. It still suspends as it goes, and its members still time out.
    if ([...this.#connections.keys()].some((each) => each.sessionId === sessionId && each.isForeign)) return ignore;
    const cancel = watchLife(sessionId, () => {
      this.#watches.delete(cancel);
      onGone();
    });
    this.#watches.add(cancel);
    return () => {
      this.#watches.delete(cancel);
      cancel();
    };
  };

  #getPatienceMs(): number {
    const waitsMs = Array.from(this.#connections.keys(), ({ waitMs = DEFAULT_WAIT_MS }) => waitMs);
    return waitsMs.length ? Math.max(MIN_WAIT_MS, Math.min(...waitsMs)) : DEFAULT_WAIT_MS;
  }

  #announce(status: Announcement): void {
    this.#status = status;
    if (!this.#isResigned) this.#discovery.postMessage(status);
  }

  async #run(): Promise<void> {
    for (let triesLeft = 1; !this.#isResigned;) {
      this.#announce({ type: 'starting' });
      try {
        if ((await this.#runEngine()) === 'deposed') await this.#standBy();
        triesLeft = REOPEN_TRIES;
      } catch (error) {
        // A failure with no cause is a database that did not answer, and has already waited.
        if (--triesLeft <= 0 || !(error as Error).cause || hasCode(error, 'VERSION_MISMATCH')) {
          this.#announce({ type: 'failed', hostId: this.#id, error: toWireError(error) });
          return this.resign();
        }
      }
      this.#status = { type: 'starting' };
      await sleep(runtime, RESTART_DELAY_MS);
    }
  }

  async #runEngine(): Promise<'deposed' | 'ended'> {
    const lost = defer();
    let stall: TopicError | undefined;
    const store = await IdbStore.open(brokerName(this.#name), runtime, lost.resolve, {
      getPatienceMs: () => this.#getPatienceMs(),
      onStall: (error) => {
        stall = error;
        this.#current?.engine.report(error);
      },
    });
    if (this.#storeId && this.#storeId !== store.storeId) this.#onReset();
    this.#storeId = store.storeId;
    const id = runtime.randomId();
    let endLife = ignore;
    try {
      endLife = await holdLife(id);
      const engine = await Engine.start(store, { ...runtime, watchSession: this.#watchSession });
      if (!this.#isResigned) {
        void engine.replayJournals(store.journals).then(() => store.removeJournals());
        this.#current = { id, engine, store, endLife };
        this.#announce({
          type: 'engine',
          protocol: PROTOCOL_VERSION,
          level: ENGINE_LEVEL,
          engineId: id,
          hostId: this.#id,
          host: this.#kind,
        });
        this.#started.resolve(true);
        await Promise.race([engine.stopped, lost.promise]);
      }
      engine.stop();
      this.#status = { type: 'starting' };
      return !this.#isResigned && (await store.isDeposed().catch(ignore)) ? 'deposed' : 'ended';
    } catch (error) {
      throw stall ?? error;
    } finally {
      this.#current = undefined;
      endLife();
      store.close();
    }
  }
}
