import { TopicError, type Attach, type Endpoint, type Takeover } from '@tabtopics/core/wire';
import { Candidate, browserRuntime } from '@tabtopics/platform';
import type { Host } from '@tabtopics/worker/host';

export type LoadHost = () => Promise<{ Host: typeof Host }>;

const candidates = new Map<string, LocalCandidate>();

/** This tab's or worker's own bid to host the engine, shared by its sessions of one name. */
export class LocalCandidate {
  readonly hostId = browserRuntime.randomId();
  readonly #name: string;
  readonly #candidate: Candidate<Host>;
  readonly #users = new Set<object>();
  readonly #campaigners = new Set<object>();

  static for(name: string, loadHost: LoadHost): LocalCandidate {
    const candidate = candidates.get(name) ?? new LocalCandidate(name, loadHost);
    candidates.set(name, candidate);
    return candidate;
  }

  private constructor(name: string, loadHost: LoadHost) {
    this.#name = name;
    this.#candidate = new Candidate(name, async () => {
      const { Host } = await loadHost();
      return () => new Host(name, this.hostId, 'tab');
    });
  }

  /** Campaigns until `withdraw`. If elected, it hosts until every user has left. */
  async campaign(user: object, takeover: Takeover): Promise<void> {
    this.#users.add(user);
    this.#campaigners.add(user);
    try {
      await this.#candidate.campaign(takeover);
    } catch (cause) {
      const message = `The engine's code did not load. Serve all of tabtopics' files, or reload: ${String(cause)}`;
      throw new TopicError('STORAGE_FAILED', message, { cause });
    }
  }

  withdraw(user: object): void {
    this.#campaigners.delete(user);
    if (!this.#campaigners.size) this.#candidate.withdraw();
  }

  leave(user: object): void {
    this.withdraw(user);
    this.#users.delete(user);
    if (this.#users.size) return;
    this.#candidate.resign();
    if (candidates.get(this.#name) === this) candidates.delete(this.#name);
  }

  /**
   * Calls reach the engine in a microtask, since a page that is closing runs no more tasks.
   * Replies go through a real port, so that a busy session and engine still let the page run.
   */
  attach(request: Attach): Endpoint {
    const { port1, port2 } = new MessageChannel();
    let deliver: ((event: { data: unknown }) => void) | undefined;
    this.#candidate.host?.attach(request, {
      postMessage: (message) => port2.postMessage(message),
      addEventListener: (_, listener) => (deliver = listener),
      removeEventListener: () => (deliver = undefined),
      close: () => {
        deliver = undefined;
        port2.close();
      },
    });
    return {
      postMessage: (data) => queueMicrotask(() => deliver?.({ data })),
      addEventListener: (type, listener) => port1.addEventListener(type, listener),
      removeEventListener: (type, listener) => port1.removeEventListener(type, listener),
      start: () => port1.start(),
      close: () => port1.close(),
    };
  }
}
