import { ignore, isOutdated, workerName } from '@tabtopics/core/wire';
import type { Attach, Takeover, WorkerReply, WorkerRequest } from '@tabtopics/core/wire';
import { browserRuntime } from '@tabtopics/platform';

export type StartWorker = (options: { name: string; extendedLifetime: boolean }) => SharedWorker;

const FIRST_RETRY_MS = 250;

/** A SharedWorker that has answered, and can campaign to host the engine. */
export class WorkerCandidate {
  readonly hostId: string;
  /** Its file is from an earlier release than this tab. */
  readonly isOutdated: boolean;
  readonly #name: string;
  readonly #port: MessagePort;

  /**
   * Resolves to `undefined` if the worker has not answered in time, and rejects if it cannot start.
   * A worker that is dying can accept a connection and never answer it, so it is asked again and again.
   */
  static find(
    name: string,
    start: StartWorker,
    patienceMs: number,
    signal: AbortSignal,
  ): Promise<WorkerCandidate | undefined> {
    return new Promise((resolve, reject) => {
      const ports = new Set<MessagePort>();
      let cancelRetry = ignore;
      const finish = (chosen?: MessagePort) => {
        cancelRetry();
        cancelTimeout();
        for (const port of ports) if (port !== chosen && ports.delete(port)) port.close();
      };
      const giveUp = () => (finish(), resolve(undefined));
      const fail = (cause: unknown) => (finish(), reject(cause));
      const cancelTimeout = browserRuntime.setTimer(giveUp, patienceMs);
      signal.addEventListener('abort', giveUp);

      const ask = (retryMs: number) => {
        try {
          // `extendedLifetime` lets the worker finish a write after its last tab has gone. Every client must agree on it.
          const worker = start({ name: workerName(name), extendedLifetime: true });
          const { port } = worker;
          ports.add(port);
          worker.onerror = fail;
          port.onmessage = ({ data }: MessageEvent<WorkerReply>) => {
            finish(port);
            worker.onerror = port.onmessage = null;
            resolve(new WorkerCandidate(name, port, data));
          };
          port.postMessage({ type: 'identify' } satisfies WorkerRequest);
          cancelRetry = browserRuntime.setTimer(() => ask(retryMs * 2), retryMs);
        } catch (cause) {
          fail(cause);
        }
      };
      ask(FIRST_RETRY_MS);
    });
  }

  private constructor(name: string, port: MessagePort, reply: WorkerReply) {
    this.#name = name;
    this.#port = port;
    this.hostId = reply.hostId;
    this.isOutdated = isOutdated(reply);
  }

  campaign(takeover: Takeover): void {
    this.#port.postMessage({ type: 'stand', name: this.#name, ...takeover } satisfies WorkerRequest);
  }

  withdraw(): void {
    this.#port.postMessage({ type: 'withdraw' } satisfies WorkerRequest);
  }

  attach(request: Attach): MessagePort {
    const { port1, port2 } = new MessageChannel();
    this.#port.postMessage(request, [port2]);
    return port1;
  }
}
