import { ignore, type Dispatch, type Endpoint, type RemoteSession } from '@tabtopics/core/wire';
import { releaseProxy, wrap, type Endpoint as ComlinkEndpoint } from 'comlink';

export interface Remote {
  readonly session: RemoteSession;
  /** Fails a call that the engine will never answer. */
  reject(callNumber: number, error: unknown): void;
  close(): void;
}

/**
 * The engine's objects, reached by path through one Comlink proxy. Comlink would make a proxy for each step of a path,
 * and run a finalizer when that is collected. Any script that runs in a page in the back/forward cache evicts it.
 */
export function openRemote(endpoint: Endpoint): Remote {
  const proxy = wrap<Dispatch>(endpoint as unknown as ComlinkEndpoint);
  const rejecters = new Map<number, (error: unknown) => void>();
  let callCount = 0;
  let isClosed = false;
  const call = (path: string[], parameters: unknown[]) =>
    new Promise((resolve, reject) => {
      // As with a call that was under way, a closed endpoint gives no answer.
      if (isClosed) return;
      const callNumber = ++callCount;
      rejecters.set(callNumber, reject);
      void proxy(path, parameters, callNumber)
        .then(resolve, reject)
        .then(() => rejecters.delete(callNumber));
    });
  const reach = (path: string[]): unknown =>
    new Proxy(ignore, {
      get: (_, key: string) => reach([...path, key]),
      apply: (_, __, parameters) => call(path, parameters),
    });
  return {
    session: reach([]) as RemoteSession,
    reject(callNumber, error) {
      rejecters.get(callNumber)?.(error);
      rejecters.delete(callNumber);
    },
    close() {
      isClosed = true;
      endpoint.close();
      proxy[releaseProxy]();
    },
  };
}
