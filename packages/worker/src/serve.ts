import type { Engine } from '@tabtopics/core';
import { toWireError, type Dispatch, type Endpoint, type EngineEvent, type RemoteSession } from '@tabtopics/core/wire';
import { expose, type Endpoint as ComlinkEndpoint } from 'comlink';

export interface ServeHooks {
  decorate?(remote: RemoteSession): RemoteSession;
  onClose?(): void;
}

/** Lets one session call the engine through an endpoint, until a later connection replaces it or the engine stops. */
export function serve(
  engine: Engine,
  sessionId: string,
  linkNumber: number,
  endpoint: Endpoint,
  { decorate, onClose }: ServeHooks = {},
): void {
  let isMuted = false;
  const postMessage = (message: unknown) => {
    if (!isMuted) endpoint.postMessage(message);
  };
  const emit = (event: EngineEvent) => postMessage({ event });
  const close = () => {
    endpoint.close();
    onClose?.();
  };
  const remote = engine.connect(sessionId, linkNumber, {
    emit,
    mute: () => (isMuted = true),
    close,
  });
  if (!remote) return close();

  const mutable: Endpoint = {
    postMessage,
    addEventListener: (type, listener) => endpoint.addEventListener(type, listener),
    removeEventListener: (type, listener) => endpoint.removeEventListener(type, listener),
    start: () => endpoint.start?.(),
    close,
  };
  const served = decorate?.(remote) ?? remote;
  let lastCallNumber = 0;
  endpoint.onmessageerror = () => emit({ type: 'unreadable', callNumber: ++lastCallNumber });
  const dispatch: Dispatch = (path, parameters, callNumber) => {
    lastCallNumber = callNumber;
    return invoke(served, path, parameters).catch((error: unknown) => {
      engine.stopIfStoreLost(error);
      // Comlink drops an Error's code but passes any other thrown value whole.
      throw toWireError(error);
    });
  };
  expose(dispatch, mutable as unknown as ComlinkEndpoint);
}

function invoke(remote: RemoteSession, path: string[], parameters: unknown[]): Promise<unknown> {
  const owner = path.slice(0, -1).reduce((parent, key) => Reflect.get(parent, key) as object, remote as object);
  return (Reflect.get(owner, path.at(-1)!) as (...parameters: unknown[]) => Promise<unknown>).apply(owner, parameters);
}
