import { connectInBrowser } from './session/connect.ts';
import type { ConnectOptions, Session } from './session/types.ts';

export * from './api.ts';

/** Opens a session on the engine that this origin's tabs share, starting it if need be. */
export function connect(options?: ConnectOptions): Promise<Session> {
  return connectInBrowser(
    options,
    () => import('@tabtopics/worker/host'),
    // Bundlers find the worker file by this exact form.
    (options) => new SharedWorker(new URL('./worker.js', import.meta.url), /* @vite-ignore */ options),
  );
}
