import { TopicError, defer, fromWireError, ignore } from '@tabtopics/core/wire';
import type { Cancel, Endpoint, EngineEvent, RemoteSession, Runtime, WireError } from '@tabtopics/core/wire';
import type { Route } from './platform.ts';
import { openRemote, type Remote } from './remote.ts';

export type Welcome = Extract<EngineEvent, { type: 'welcome' }>;

const WATCH_TICKS = 10;
const PING_AT_TICK = 2;

export function toTopicError(error: unknown): TopicError {
  if (error instanceof TopicError) return error;
  if (typeof (error as WireError).code === 'string') return fromWireError(error as WireError);
  return new TopicError('STORAGE_FAILED', `A call could not reach the engine: ${String(error)}`, { cause: error });
}

function unreadable(where: string): TopicError {
  return new TopicError('INVALID_VALUE', `This browser cannot rebuild a value ${where}. Publish it as plain data.`);
}

interface PortListener {
  onEvent(event: EngineEvent): void;
  onHung(): void;
  /** A message from the engine could not be read, and there is no telling which call it answered. */
  onUnreadable(error: TopicError): void;
}

/** One open connection to one engine: its Comlink proxy, its events, and a watch on whether it still answers. */
export class Port {
  readonly remote: RemoteSession;
  readonly welcome: Promise<Welcome>;
  readonly #endpoint: Endpoint;
  readonly #remote: Remote;
  readonly #runtime: Runtime;
  readonly #tickMs: number;
  readonly #onHung: () => void;
  #awaitedCount = 0;
  #silentTicks = 0;
  #cancelTick: Cancel | undefined;
  #isListening = true;

  constructor(route: Route, runtime: Runtime, waitMs: number, listener: PortListener) {
    this.#endpoint = route.endpoint;
    this.#runtime = runtime;
    this.#tickMs = waitMs / WATCH_TICKS;
    this.#onHung = listener.onHung;
    const welcome = defer<Welcome>();
    this.welcome = welcome.promise;
    route.endpoint.addEventListener('message', ({ data }) => {
      this.#silentTicks = 0;
      const { event } = data as { event?: EngineEvent };
      if (!event || !this.#isListening) return;
      if (event.type === 'welcome') welcome.resolve(event);
      else if (event.type === 'unreadable') this.#remote.reject(event.callNumber, unreadable('where the engine runs'));
      else listener.onEvent(event);
    });
    this.#remote = openRemote(route.endpoint);
    this.remote = this.#remote.session;
    route.endpoint.onmessageerror = () => listener.onUnreadable(unreadable('here'));
    route.endpoint.start?.();
    if (route.isLossy) this.expectAnswer(new Promise(ignore));
  }

  /** While any such promise is pending, an engine that says nothing is pinged, and then given up on. */
  expectAnswer(answer: Promise<unknown>): void {
    this.#awaitedCount++;
    const done = () => this.#awaitedCount--;
    answer.then(done, done);
    if (!this.#cancelTick) this.#scheduleTick();
  }

  /** From now on no answer is expected, though calls still go. */
  sleep(): void {
    this.#stopListening();
    this.#endpoint.stopReceiving?.();
  }

  #stopListening(): void {
    this.#isListening = false;
    this.#cancelTick?.();
  }

  close(): void {
    this.#stopListening();
    this.#remote.close();
  }

  /** Silence is counted in ticks, so that this tab's own stall or sleep counts as one. */
  #scheduleTick(): void {
    if (!this.#isListening) return;
    this.#cancelTick = this.#runtime.setTimer(() => {
      this.#cancelTick = undefined;
      if (!this.#awaitedCount) return;
      if (++this.#silentTicks === PING_AT_TICK) this.remote.ping().catch(ignore);
      if (this.#silentTicks < WATCH_TICKS) this.#scheduleTick();
      else this.#onHung();
    }, this.#tickMs);
  }
}
