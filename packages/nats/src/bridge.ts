import { jetstreamManager, type JetStreamManager } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/nats-core';
import { CLOSE_TIMEOUT_MS } from '@tabtopics/common/lifetime';
import { defer, ignore, onAbort, settlesWithin, sleep, systemTimers, unlessAborted } from '@tabtopics/common/waiting';
import type { Publisher, Session, TopicError, TopicErrorCode } from 'tabtopics';
import { runAsLeader, type Leadership } from 'tabtopics/leader';
import { CLIENT_TIMEOUT_MS } from './answers.ts';
import { Connectivity } from './connectivity.ts';
import type { Context } from './context.ts';
import { bringDown } from './down.ts';
import { bridgeError, explain } from './errors.ts';
import { readSettings, type Settings } from './options.ts';
import { Reporter, type Part } from './reporter.ts';
import { Condition, withScope } from './scope.ts';
import { TAKEOVER_MS, openHome, readSenderId } from './storage.ts';
import { checkServer, checkStream } from './stream.ts';
import type { Bridge, BridgeEvents, BridgeOptions, BridgeStatus } from './types.ts';
import { sendUp } from './up.ts';

const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 5000;
/** How long `bridge` waits to hear about the stream before it resolves all the same. */
const FIRST_LOOK_MS = 5000;
const FINAL_CODES: TopicErrorCode[] = ['DESTROYED', 'STORAGE_RESET', 'VERSION_MISMATCH'];

/** Joins a local topic to a JetStream subject. Every tab may call it; one at a time does the work. */
export async function bridge<V = unknown>(
  session: Session,
  natsConnection: NatsConnection,
  options: BridgeOptions<V>,
): Promise<Bridge> {
  const settings = readSettings(session, natsConnection, options as BridgeOptions);
  if (natsConnection.isClosed()) throw connectionClosed(settings);
  checkServer(settings, natsConnection.info);
  const connectivity = Connectivity.of(natsConnection);
  const manager = await jetstreamManager(natsConnection, { checkAPI: false, timeout: CLIENT_TIMEOUT_MS });
  // First, so that a mistaken name leaves no group behind to collect values.
  await checkStreamIfOnline(manager, settings, connectivity);

  const topic = await session.getTopic(settings.topic);
  if (settings.direction !== 'down') await topic.ensureSubscriberGroup(settings.group);
  const senderId = await readSenderId(await openHome(session, settings));
  const reporter = new Reporter(settings.topic);
  const context = { session, topic, connection: natsConnection, manager, settings, senderId, reporter };
  return new TopicBridge(context, connectivity, await topic.createPublisher());
}

function connectionClosed(settings: Settings, cause?: unknown): TopicError {
  return bridgeError(settings, 'CONNECTION_LOST', 'the NATS connection is closed. Call bridge with another.', cause);
}

/** Rejects only when the server has said that the bridge cannot work. */
async function checkStreamIfOnline(manager: JetStreamManager, settings: Settings, connectivity: Connectivity) {
  const online = new AbortController();
  const forget = connectivity.watch(() => connectivity.state === 'online' || online.abort());
  try {
    const looking = unlessAborted(manager.streams.info(settings.stream), online.signal);
    if (await settlesWithin(systemTimers, looking, FIRST_LOOK_MS))
      checkStream(settings, settings.direction, await looking);
  } catch (thrown) {
    const error = explain(settings, thrown);
    if (error.code === 'INVALID_ARGUMENT' || error.code === 'UNSUPPORTED') throw error;
  } finally {
    forget();
  }
}

/** Stands for election while connected, and while elected runs each direction, again after each failure. */
class TopicBridge implements Bridge {
  readonly group: string;
  readonly deadLetter: string;
  readonly #context: Context;
  readonly #connectivity: Connectivity;
  readonly #open = new AbortController();
  readonly #closed: Promise<void>;
  #finalError: TopicError | undefined;

  declare [Symbol.asyncDispose]: () => Promise<void>;

  /** `sentinel` publishes nothing. It closes with the topic's handle, whose own `onClose` could not be undone. */
  constructor(context: Context, connectivity: Connectivity, sentinel: Publisher<unknown>) {
    ({ group: this.group, deadLetter: this.deadLetter } = context.settings);
    this.#context = context;
    this.#connectivity = connectivity;
    if (Symbol.asyncDispose) this[Symbol.asyncDispose] = () => this.close();
    sentinel.onClose((reason) => this.#end(reason));
    this.#closed = this.#run(sentinel);
  }

  getStatus(): BridgeStatus {
    return this.#context.reporter.status;
  }

  on<E extends keyof BridgeEvents>(event: E, listener: (detail: BridgeEvents[E]) => void): () => void {
    return this.#context.reporter.on(event, listener);
  }

  isActive(): boolean {
    const { topic, connection } = this.#context;
    // The end of either reaches the bridge only later.
    return !this.#open.signal.aborted && topic.isActive() && !connection.isClosed();
  }

  close(): Promise<void> {
    this.#end();
    return this.#closed;
  }

  #end(error?: TopicError): void {
    if (this.#open.signal.aborted) return;
    this.#finalError = error;
    this.#open.abort();
  }

  async #run(sentinel: Publisher<unknown>): Promise<void> {
    const { reporter, settings } = this.#context;
    const connectivity = this.#connectivity;
    const { signal } = this.#open;
    const changes = new Condition();
    let online = new AbortController();
    const forget = connectivity.watch(() => {
      if (connectivity.state === 'closed') this.#end(connectionClosed(settings, connectivity.failure));
      if (connectivity.state !== 'online') online.abort();
      if (connectivity.state === 'offline') reporter.update({ state: 'offline' });
      changes.notify();
    });
    const work = async () => {
      for (;;) {
        await changes.until(() => connectivity.state === 'online', signal);
        if (connectivity.state === 'online') await this.#stand((online = new AbortController()).signal);
      }
    };

    const working = work().catch(ignore);
    await unlessAborted(working, signal).catch(ignore);
    await settlesWithin(systemTimers, working, CLOSE_TIMEOUT_MS);
    forget();
    await sentinel.close();
    reporter.update({ state: 'closed', error: this.#finalError });
    if (this.#finalError) reporter.emit('error', this.#finalError);
  }

  /** A tab that is offline leaves the election, since another's connection may be sound. */
  #stand(online: AbortSignal): Promise<void> {
    return withScope(this.#open.signal, (scope) => {
      online.addEventListener('abort', () => scope.abort());
      return this.#keepTrying('election', scope.signal, () => this.#campaign(scope.signal, online));
    });
  }

  /** Stands in the group that the first release elects by, so that a tab of that and one of ours never both work. */
  async #campaign(signal: AbortSignal, online: AbortSignal): Promise<void> {
    const { session, settings, reporter } = this.#context;
    reporter.update({ state: 'standby' });
    const name = `${settings.direction} ${settings.stream}/${settings.subject}`;
    const group = { topic: await openHome(session, settings), name };
    const ended = defer<void>();
    let working = Promise.resolve();
    const lead = (leadership: Leadership) =>
      withScope(signal, async (term) => {
        onAbort(leadership.signal, () => term.abort());
        reporter.noteRecovery('election');
        if (!term.signal.aborted) await this.#serve({ ...leadership, signal: term.signal }, online);
      });
    const task = (leadership: Leadership) => (working = working.then(() => lead(leadership)));
    const election = runAsLeader(session, name, task, { group, timeoutMs: TAKEOVER_MS, onError: ended.reject });
    election.onClose((reason) => (reason ? ended.reject(reason) : ended.resolve()));
    const ending = unlessAborted(ended.promise, signal);
    try {
      if (!(await settlesWithin(systemTimers, ending, MAX_RETRY_MS))) reporter.noteRecovery('election');
      await ending;
    } finally {
      // The lead is kept until the work has stopped, which can take longer than an election would wait.
      if (signal.aborted) await working;
      await election.close();
    }
  }

  async #serve(term: Leadership, online: AbortSignal): Promise<void> {
    const context = this.#context;
    const { reporter, settings } = context;
    const { signal } = term;
    reporter.update({ state: 'active' });
    await Promise.all([
      settings.direction !== 'down' && this.#keepTrying('up', signal, () => sendUp(context, signal, online)),
      settings.direction !== 'up' && this.#keepTrying('down', signal, () => bringDown(context, term)),
    ]);
    // Any failures are now another tab's to meet.
    reporter.noteRecovery('up');
    reporter.noteRecovery('down');
    if (!online.aborted && !this.#open.signal.aborted) reporter.update({ state: 'standby' });
  }

  async #keepTrying(part: Part, signal: AbortSignal, attempt: () => Promise<void>): Promise<void> {
    const { session, topic, settings, reporter } = this.#context;
    for (let delayMs = FIRST_RETRY_MS; !signal.aborted;) {
      try {
        await attempt();
      } catch (thrown) {
        if (signal.aborted) return;
        const error = explain(settings, thrown);
        if (FINAL_CODES.includes(error.code)) this.#end(error);
        delayMs = reporter.isFailing(part) ? Math.min(MAX_RETRY_MS, delayMs * 2) : FIRST_RETRY_MS;
        const isEnding = signal.aborted || !session.isActive() || !topic.isActive() || this.#isConnectionEnding();
        if (!isEnding && error.code !== 'NOT_LEADER') reporter.noteFailure(part, error);
        // With jitter, so that a server which comes back is not met by every device at once.
        await sleep(systemTimers, delayMs * (0.5 + Math.random() / 2), signal);
      }
    }
  }

  #isConnectionEnding(): boolean {
    return this.#context.connection.isClosed() || this.#context.connection.isDraining();
  }
}
