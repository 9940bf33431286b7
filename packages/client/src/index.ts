import { connectInBrowser } from './session/connect.ts';
import type { ConnectOptions, Session } from './session/types.ts';

export * from './api.ts';

// Set only while a classic script first runs.
const script = globalThis.document?.currentScript;

function startBundledWorker(options: WorkerOptions): SharedWorker {
  try {
    // Bundlers find the worker file by this exact form.
    return new SharedWorker(new URL('./worker.js', import.meta.url), /* @vite-ignore */ options);
  } catch (error) {
    // esbuild leaves `import.meta` empty in a classic script.
    if (!(script instanceof HTMLScriptElement)) throw error;
    return new SharedWorker(new URL('worker.js', script.src), options);
  }
}

/** Opens a session on the engine that this origin's tabs share, starting it if need be. */
export function connect(options?: ConnectOptions): Promise<Session> {
  return connectInBrowser(options, () => import('@tabtopics/worker/host'), startBundledWorker);
}
