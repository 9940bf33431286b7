import { Host } from '@tabtopics/worker/host';
import { connectInBrowser } from './session/connect.ts';
import type { ConnectOptions, Session } from './session/types.ts';

export * from './api.ts';

/** `connect` with the engine included, since a service worker cannot load code later. It hosts when nobody else does. */
export function connect(options?: ConnectOptions): Promise<Session> {
  return connectInBrowser(options, async () => ({ Host }));
}
