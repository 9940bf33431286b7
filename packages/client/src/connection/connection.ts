import { sleep, unlessAborted } from '@tabtopics/common/waiting';
import { PROTOCOL_VERSION, TopicError, defer, hasCode, ignore } from '@tabtopics/core/wire';
import type {
  Deferred,
  EngineEvent,
  HostKind,
  Publish,
  Receipt,
  RemoteSession,
  UnloadJournal,
} from '@tabtopics/core/wire';
import type { Platform, Transport } from './platform.ts';
import type { ReconnectOptions } from './types.ts';
import { Port, toTopicError, type Welcome } from './port.ts';

export type Invoke<T> = (remote: RemoteSession) => Promise<T>;

export interface ConnectionListener {
  onEvent(event: EngineEvent): void;
  onLost(error: TopicError): void;
  /** Tells the engine of whatever the session has open. No other call is sent until it resolves. */
  onResume(remote: RemoteSession, isNewEngine: boolean): Promise<unknown>;
  onResumed(): void;
  onReset(error: TopicError): void;
  listUnanswered(): Publish[];
  /** The last chance to send anything. */
  onSleep(): void;
  onError(error: TopicError): void;
  onFailed(error: TopicError): void;
}

interface Call {
  invoke: Invoke<unknown>;
  outcome: Deferred<unknown>;
  isPoll: boolean;
}

const FIRST_RETRY_MS = 25;
const HUNG_PATIENCE_MS = 1000;
/** `connect` tries a second host after one that cannot open the database, and then says so. */
const STORAGE_FAILURES_TO_GIVE_UP = 2;

/** A session's way to the engine, whichever that is now. Calls outlive each port, and are sent again in order. */
export class Connection {
  host: HostKind = 'tab';
  readonly #sessionId: string;
  readonly #platform: Platform;
  readonly #options: Required<ReconnectOptions>;
  readonly #listener: ConnectionListener;
  readonly #transport: Transport;
  readonly #calls = new Set<Call>();
  /** Set once calls may be sent on it. */
  #port: Port | undefined;
  /** Ends the present try, the pause after it, or the port that came of it. */
  #controller = new AbortController();
  /** Rises to end the reconnection under way. */
  #round = 0;
  #welcome: Welcome | undefined;
  #resumedEngineId: string | undefined;
  #sleeping: { mayReturn: boolean } | undefined;
  #journalCount = 0;
  #isUnrecorded = true;
  #wakeCount = 0;
  #linkNumber = 0;
  #failure: TopicError | undefined;
  #opening: Deferred<void> | undefined = defer();

  constructor(
    sessionId: string,
    platform: Platform,
    options: Required<ReconnectOptions>,
    listener: ConnectionListener,
  ) {
    this.#sessionId = sessionId;
    this.#platform = platform;
    this.#options = options;
    this.#listener = listener;
    this.#transport = platform.createTransport(sessionId, {
      onSleep: (mayReturn) => this.#sleep(mayReturn),
      onWake: () => {
        if (!this.#sleeping) return;
        this.#sleeping = undefined;
        this.#wakeCount++;
        platform.journalStore?.withdraw();
        this.#lose('The page slept.');
      },
    });
  }

  /** No reply will come until the page wakes, so nothing should be held back for one. */
  get isAsleep(): boolean {
    return !!this.#sleeping;
  }

  open(): Promise<void> {
    const { promise } = this.#opening!;
    void this.#connect(false);
    return promise;
  }

  call<T>(invoke: Invoke<T>): Promise<T> {
    return this.#add(invoke, false) as Promise<T>;
  }

  /** A call that may rightly go unanswered. If its port is lost, it resolves to `undefined` instead of being resent. */
  poll<T>(invoke: Invoke<T>): Promise<T | undefined> {
    return this.#add(invoke, true) as Promise<T | undefined>;
  }

  /** A call whose outcome changes nothing. */
  tell(invoke: Invoke<unknown>): void {
    this.call(invoke).catch(ignore);
  }

  /** Sends a batch, on each new connection too for as long as it `isWanted`. */
  sendBatch(senderId: string, batch: Publish[1], isWanted: () => boolean): Promise<Receipt | null> {
    // Taken now and not at the first send, since an unload journal may carry the batch before any connection does.
    const [wakeCount, linkNumber] = [this.#wakeCount, this.#linkNumber];
    const reply = this.call(async (remote) => {
      if (!isWanted()) return null;
      if (wakeCount !== this.#wakeCount) batch.sleptAfterLink = linkNumber;
      return remote.publishers[senderId]!.publish(batch);
    });
    this.#journal([[senderId, batch]]);
    return reply;
  }

  /** While the page sleeps, writes batches down for a later session, since the engine may end with the page. */
  #journal(publishes: Publish[]): void {
    if (!this.#sleeping) return;
    const id = { sessionId: this.#sessionId, linkNumber: this.#linkNumber, isUnrecorded: this.#isUnrecorded };
    const serial = this.#journalCount++;
    const storeId = this.#welcome?.storeId;
    this.#platform.journalStore?.put({
      protocol: PROTOCOL_VERSION,
      storeId,
      ...id,
      ...this.#sleeping,
      serial,
      publishes,
    });
  }

  close(error: TopicError): void {
    this.#failure ??= error;
    this.#hangUp();
    this.#transport.close();
    this.#rejectCalls(error);
  }

  #add(invoke: Invoke<unknown>, isPoll: boolean): Promise<unknown> {
    if (this.#failure) return Promise.reject(this.#failure);
    const call = { invoke, isPoll, outcome: defer<unknown>() };
    this.#calls.add(call);
    if (this.#port) this.#send(call, this.#port);
    return call.outcome.promise;
  }

  #send(call: Call, port: Port): void {
    const answer = (async () => call.invoke(port.remote))();
    if (!call.isPoll) port.expectAnswer(answer);
    // A journal must not bring about what the page has been told has failed, so a sleeping page takes no answer.
    const isCurrent = () => this.#port === port && !this.#sleeping && this.#calls.delete(call);
    answer.then(
      (value) => isCurrent() && call.outcome.resolve(value),
      (error: unknown) => isCurrent() && call.outcome.reject(toTopicError(error)),
    );
  }

  #rejectCalls(error: TopicError): void {
    for (const { outcome } of this.#calls) outcome.reject(error);
    this.#calls.clear();
  }

  #hangUp(): void {
    this.#round++;
    this.#port = undefined;
    this.#controller.abort();
  }

  #sleep(mayReturn: boolean): void {
    if (this.#sleeping) return;
    this.#sleeping = { mayReturn };
    this.#journal(this.#listener.listUnanswered());
    this.#listener.onSleep();
    // The port stays open for whatever a later `pagehide` handler publishes.
    if (!this.#port) return this.#hangUp();
    this.#port.sleep();
    this.#port.remote.park(mayReturn).catch(ignore);
  }

  #lose(reason: string, isHung = false): void {
    if (this.#failure || this.#sleeping) return;
    this.#hangUp();
    for (const call of this.#calls) if (call.isPoll && this.#calls.delete(call)) call.outcome.resolve(undefined);
    if (!this.#opening) this.#listener.onLost(new TopicError('CONNECTION_LOST', `${reason} Reconnecting.`));
    if (!this.#failure) void this.#connect(isHung);
  }

  async #connect(isHung: boolean): Promise<void> {
    const { timeoutMs, retryMs, waitMs } = this.#options;
    const round = this.#round;
    let spentMs = 0;
    let storageFailures = 0;
    for (let tries = 0; round === this.#round; tries++) {
      const startMs = this.#platform.elapsedMs();
      const allowedMs = Math.min(waitMs, timeoutMs - spentMs);
      try {
        return await this.#try(allowedMs, Math.min(allowedMs / 2, isHung ? HUNG_PATIENCE_MS : Infinity));
      } catch (thrown) {
        if (round !== this.#round) return;
        this.#controller.abort();
        const error = toTopicError(thrown);
        const isStorageFailure = hasCode(error, 'STORAGE_FAILED') || hasCode(error, 'QUOTA_EXCEEDED');
        if (isStorageFailure && ++storageFailures === STORAGE_FAILURES_TO_GIVE_UP) {
          if (this.#opening) return this.#fail(error);
          this.#listener.onError(error);
        }
        if (hasCode(error, 'VERSION_MISMATCH') || hasCode(error, 'UNSUPPORTED')) return this.#fail(error);

        // Capped, so that time asleep does not use up the timeout.
        const pauseMs = Math.min(retryMs, FIRST_RETRY_MS * 2 ** tries);
        spentMs += Math.min(allowedMs, this.#platform.elapsedMs() - startMs) + pauseMs;
        if (spentMs >= timeoutMs) {
          const message = `No engine answered within ${timeoutMs} ms. Call connect again.`;
          return this.#fail(new TopicError('CONNECTION_LOST', message, { cause: error }));
        }
        await sleep(this.#platform, pauseMs, (this.#controller = new AbortController()).signal);
      }
    }
  }

  async #try(allowedMs: number, patienceMs: number): Promise<void> {
    const controller = (this.#controller = new AbortController());
    const { signal } = controller;
    const unlessEnded = async <T>(step: Promise<T>): Promise<T> => {
      const value = await unlessAborted(step, signal);
      signal.throwIfAborted();
      return value;
    };
    let isReady = false;
    const end = (reason: string, isHung?: boolean) => {
      if (signal.aborted) return;
      if (isReady) this.#lose(reason, isHung);
      else controller.abort(new TopicError('CONNECTION_LOST', reason));
    };
    const cancelTimer = this.#platform.setTimer(() => end('The engine did not answer.'), allowedMs);
    signal.addEventListener('abort', cancelTimer);

    const linkNumber = ++this.#linkNumber;
    const onLost = () => end('The engine ended.');
    const route = await unlessEnded(this.#transport.dial({ linkNumber, patienceMs, signal, onLost }));
    const port: Port = new Port(route, this.#platform, this.#options.waitMs, {
      onEvent: (event) => {
        if (event.type === 'cut-off') end('This tab fell behind.');
        else if (event.type === 'journals-wanted') this.#bringJournals(port.remote).catch(ignore);
        else if (event.type === 'recorded') this.#isUnrecorded = false;
        else this.#listener.onEvent(event);
      },
      onHung: () => end('The engine stopped answering.', true),
      onUnreadable: (error) => this.#fail(error),
    });
    signal.addEventListener('abort', () => port.close());
    const welcome = await unlessEnded(port.welcome);
    cancelTimer();
    this.#greet(welcome);
    this.host = route.host;

    const isNewEngine = welcome.engineId !== this.#resumedEngineId;
    // Even if this try is cut short, since the engine's replay of live messages must not be asked for twice.
    this.#resumedEngineId = welcome.engineId;
    const resumed = Promise.all([this.#listener.onResume(port.remote, isNewEngine), this.#bringJournals(port.remote)]);
    port.expectAnswer(resumed);
    await unlessEnded(resumed);
    isReady = true;
    this.#port = port;
    for (const call of [...this.#calls]) this.#send(call, port);
    if (this.#opening) this.#opening.resolve();
    else this.#listener.onResumed();
    this.#opening = undefined;
  }

  async #bringJournals(remote: RemoteSession): Promise<void> {
    const { journalStore } = this.#platform;
    if (!journalStore) return;
    const journals = journalStore.list();
    const isOfThisStore = ({ storeId }: UnloadJournal) => !storeId || storeId === this.#welcome!.storeId;
    const heldIds = await remote.carryOutWills(journals.filter(isOfThisStore));
    for (const journal of journals) if (!heldIds.includes(journal.sessionId)) journalStore.remove(journal);
  }

  /** A different store means that the site's data was cleared, and nothing from before may be written to the new one. */
  #greet(welcome: Welcome): void {
    const isReset = this.#welcome && this.#welcome.storeId !== welcome.storeId;
    this.#welcome = welcome;
    if (!isReset) return;
    const error = new TopicError('STORAGE_RESET', "This site's data was cleared. Open topics again with getTopic.");
    this.#rejectCalls(error);
    this.#listener.onReset(error);
  }

  #fail(error: TopicError): void {
    this.close(error);
    if (this.#opening) this.#opening.reject(error);
    else this.#listener.onFailed(error);
  }
}
