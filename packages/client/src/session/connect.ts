import { logError } from '@tabtopics/common/callbacks';
import { TopicError } from '@tabtopics/core/wire';
import { browserRuntime } from '@tabtopics/platform';
import { checkConnectOptions } from './options.ts';
import { DEFAULT_NAME, TopicSession } from './session.ts';
import type { ConnectOptions, Session } from './types.ts';
import type { LoadHost } from '../connection/browser/local-candidate.ts';
import { BrowserTransport } from '../connection/browser/transport.ts';
import { openJournalStore } from '../connection/browser/journal-store.ts';
import type { StartWorker } from '../connection/browser/worker-candidate.ts';

let threadKey: number | undefined;

let yieldChannel: MessageChannel | undefined;

function yieldTask(): Promise<void> {
  const { port1, port2 } = (yieldChannel ??= new MessageChannel());
  port1.start();
  port2.postMessage(0);
  return new Promise((resolve) => port1.addEventListener('message', () => resolve(), { once: true }));
}

function findMissingFeature({ host }: ConnectOptions, hasWorker: boolean): string | undefined {
  if (!globalThis.navigator?.locks) {
    return 'Web Locks. Serve the page over https or from localhost. In Node, use tabtopics/testing.';
  }
  if (!globalThis.indexedDB) return 'IndexedDB. Allow this site to store data. In Node, use tabtopics/testing.';
  if (host === 'shared-worker' && !hasWorker) return "a SharedWorker for host: 'shared-worker'. Use 'auto'.";
  return undefined;
}

export async function connectInBrowser(
  options: ConnectOptions = {},
  loadHost: LoadHost,
  startBundledWorker?: StartWorker,
): Promise<Session> {
  checkConnectOptions(options, 'connect: options');
  const { name = DEFAULT_NAME, host, workerUrl, reconnect } = options;
  const hasWorker = typeof SharedWorker === 'function';
  const missing = findMissingFeature(options, hasWorker);
  if (missing) throw new TopicError('UNSUPPORTED', `tabtopics needs ${missing}`);

  let startWorker = hasWorker ? startBundledWorker : undefined;
  if (hasWorker && workerUrl) startWorker = (workerOptions) => new SharedWorker(workerUrl, workerOptions);
  return TopicSession.open(options, {
    ...browserRuntime,
    elapsedMs: () => performance.now(),
    random: Math.random,
    yieldTask,
    threadKey: (threadKey ??= Math.floor(Math.random() * 2 ** 30)),
    logError,
    journalStore: globalThis.document && openJournalStore(name),
    createTransport: (sessionId, page) =>
      new BrowserTransport(sessionId, page, { name, host, startWorker, loadHost, waitMs: reconnect?.waitMs }),
  });
}
