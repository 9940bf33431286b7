import type { DialRequest, Route, Transport } from '@tabtopics/client/internal';
import { Engine, MemoryDatabase } from '@tabtopics/core';
import { ignore, type Endpoint, type Runtime } from '@tabtopics/core/wire';
import { serve } from '@tabtopics/worker/serve';

type Listener = (event: { data: unknown }) => void;

/** Two ends that clone what they carry, as ports do. They use microtasks, so they work under fake timers. */
function createEndpoints(): [Endpoint, Endpoint] {
  const listeners = [new Set<Listener>(), new Set<Listener>()] as const;
  let isClosed = false;
  const createEnd = (own: Set<Listener>, other: Set<Listener>): Endpoint => ({
    postMessage(message) {
      if (isClosed) return;
      const data = structuredClone(message);
      void Promise.resolve().then(() => other.forEach((listener) => listener({ data })));
    },
    addEventListener: (_, listener) => own.add(listener),
    removeEventListener: (_, listener) => own.delete(listener),
    close: () => (isClosed = true),
  });
  return [createEnd(listeners[0], listeners[1]), createEnd(listeners[1], listeners[0])];
}

/** Holds back what arrives until `start`, as a port does. */
function startable(endpoint: Endpoint, onStart: () => void): Endpoint {
  let isStarted = false;
  return {
    ...endpoint,
    start() {
      if (!isStarted) onStart();
      isStarted = true;
    },
  };
}

/** The real engine on a database in memory. It runs while any session is open, and the data outlasts it. */
export class MemoryBroker {
  readonly #runtime: Runtime;
  readonly #database: MemoryDatabase;
  /** By session id, who is waiting to hear of its end. */
  readonly #sessions = new Map<string, Set<() => void>>();
  #engine: Promise<Engine> | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#database = new MemoryDatabase(runtime.randomId());
  }

  createTransport(sessionId: string): Transport {
    this.#sessions.set(sessionId, new Set());
    return { dial: (request) => this.#dial(sessionId, request), close: () => this.#leave(sessionId) };
  }

  async #dial(sessionId: string, { linkNumber }: DialRequest): Promise<Route> {
    const engine = await (this.#engine ??= this.#start());
    const [near, far] = createEndpoints();
    return { endpoint: startable(near, () => serve(engine, sessionId, linkNumber, far)), host: 'tab' };
  }

  #start(): Promise<Engine> {
    return Engine.start(this.#database.open(), {
      ...this.#runtime,
      watchSession: (sessionId, onGone) => {
        const watchers = this.#sessions.get(sessionId);
        if (!watchers) return this.#runtime.setTimer(onGone, 0);
        watchers.add(onGone);
        return () => watchers.delete(onGone);
      },
    });
  }

  #leave(sessionId: string): void {
    const watchers = this.#sessions.get(sessionId);
    this.#sessions.delete(sessionId);
    watchers?.forEach((onGone) => onGone());
    if (this.#sessions.size) return;
    this.#engine?.then((engine) => engine.stop(), ignore);
    this.#engine = undefined;
  }
}
