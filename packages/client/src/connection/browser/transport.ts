import {
  PROTOCOL_VERSION,
  TopicError,
  brokerName,
  defer,
  fromWireError,
  ignore,
  isOutdated,
} from '@tabtopics/core/wire';
import type { Announcement, Attach, Cancel, DiscoveryMessage, Takeover } from '@tabtopics/core/wire';
import { browserRuntime, holdLife, isAlive, openBroadcastEndpoint, watchLife } from '@tabtopics/platform';
import type { DialRequest, Route, PageListener, Transport } from '../platform.ts';
import type { HostPreference } from '../types.ts';
import { LocalCandidate, type LoadHost } from './local-candidate.ts';
import { watchPage } from './page.ts';
import { WorkerCandidate, type StartWorker } from './worker-candidate.ts';

export interface Hosting {
  name: string;
  host: HostPreference | undefined;
  /** Absent where there is no SharedWorker. */
  startWorker: StartWorker | undefined;
  loadHost: LoadHost;
  waitMs: number | undefined;
}

type EngineAnnouncement = Extract<Announcement, { type: 'engine' }>;

const WORKER_REMEDY =
  "Check that worker.js is served and that CSP's worker-src allows it, or pass workerUrl " +
  '(a TrustedScriptURL under Trusted Types). ' +
  "Vite 7 needs optimizeDeps: { exclude: ['tabtopics'] }. " +
  'esbuild and Rollup need it beside the bundle: cp node_modules/tabtopics/dist/worker.js dist/';

/**
 * Finds the engine in a browser. The session puts up a candidate, its SharedWorker or else itself, and asks on the
 * discovery channel who won. It reaches its own candidate directly, and any other over a BroadcastChannel.
 */
export class BrowserTransport implements Transport {
  readonly #sessionId: string;
  readonly #hosting: Hosting;
  readonly #unwatchPage: Cancel;
  #life: Promise<Cancel> | undefined;
  #endLife: Cancel | undefined;
  #local: LocalCandidate | undefined;
  /** Stops listening for news of the engine. */
  #stopDiscovery = ignore;
  /** The worker could not open the database, so the next try is made here. */
  #isWorkerUnfit = false;
  #hasWarned = false;
  /** The last worker and engine whose locks could not be seen. */
  readonly #unseenIds: { worker?: string; engine?: string } = {};

  constructor(sessionId: string, page: PageListener, hosting: Hosting) {
    this.#sessionId = sessionId;
    this.#hosting = hosting;
    this.#unwatchPage = watchPage({
      onWake: page.onWake,
      onSleep: (mayReturn, isCached) => {
        page.onSleep(mayReturn);
        this.#stopDiscovery();
        if (mayReturn) this.#resign();
        if (isCached) this.#releaseLife();
      },
    });
  }

  async dial({ linkNumber, patienceMs, signal, onLost }: DialRequest): Promise<Route> {
    await this.#holdLife();
    signal.throwIfAborted();
    const worker = await this.#findWorker(patienceMs, signal);
    const canWatchWorker = worker && (await this.#canWatch('worker', worker.hostId));
    signal.throwIfAborted();
    const { name, startWorker, loadHost, waitMs } = this.#hosting;
    const candidate = worker ?? (this.#local ??= LocalCandidate.for(name, loadHost));

    const discovery = new BroadcastChannel(brokerName(name));
    const found = defer<EngineAnnouncement>();
    const campaign = (takeover: Takeover) =>
      worker ? worker.campaign(takeover) : void this.#local?.campaign(this, takeover).catch(found.reject);
    // A worker that hung has used up half of the try, and the new engine needs some of the rest.
    const cancelSteal = browserRuntime.setTimer(
      () => campaign({ shouldSteal: true }),
      worker || !startWorker ? patienceMs : patienceMs / 2,
    );
    let engineId: string | undefined;
    // Until there is an engine to watch, since a worker that ends first would never announce one.
    let unwatch = canWatchWorker ? watchLife(worker.hostId, onLost) : ignore;
    let isDiscovering = true;
    this.#stopDiscovery = () => {
      if (!isDiscovering) return;
      isDiscovering = false;
      discovery.close();
      cancelSteal();
      unwatch();
      this.#local?.withdraw(this);
    };
    signal.addEventListener('abort', this.#stopDiscovery);

    discovery.onmessage = ({ data }: MessageEvent<DiscoveryMessage>) => {
      if (data.type === 'engine' && data.protocol === PROTOCOL_VERSION && isOutdated(data)) {
        // A session never uses such an engine, so the rest of the client can rely on its own level.
        return engineId ? onLost() : campaign({ shouldSteal: true, outdatedEngineId: data.engineId });
      }
      if (data.type === 'engine' || data.type === 'starting') cancelSteal();
      if (data.type === 'engine') {
        // A second engine has deposed the first, which may be too hung to let go of its lock.
        if ((engineId ??= data.engineId) !== data.engineId) onLost();
        found.resolve(data);
      } else if (data.type === 'failed' && data.hostId === candidate.hostId && !engineId) {
        this.#isWorkerUnfit = !!worker;
        found.reject(fromWireError(data.error));
      }
    };
    campaign({});
    discovery.postMessage({ type: 'seek', protocol: PROTOCOL_VERSION } satisfies DiscoveryMessage);

    const { protocol, hostId, host, engineId: id } = await found.promise;
    unwatch();
    const isForeign = !(await this.#canWatch('engine', id));
    signal.throwIfAborted();
    this.#local?.withdraw(this);
    if (protocol !== PROTOCOL_VERSION) {
      worker?.withdraw();
      const message = `Another tab runs a release of tabtopics that this one cannot work with. Reload the older tabs.`;
      throw new TopicError('VERSION_MISMATCH', message);
    }
    if (!isForeign) unwatch = watchLife(id, onLost);
    const request: Attach = { type: 'attach', engineId: id, sessionId: this.#sessionId, linkNumber, isForeign, waitMs };
    const owner = [candidate, this.#local].find((each) => each?.hostId === hostId);
    if (owner) return { endpoint: owner.attach(request), host, isLossy: isForeign };
    const endpoint = openBroadcastEndpoint(request, 'session', onLost);
    discovery.postMessage(request);
    return { endpoint, host, isLossy: true };
  }

  close(): void {
    this.#unwatchPage();
    this.#resign();
    this.#releaseLife();
  }

  /**
   * Clearing site data gives later pages in Chromium locks of their own. So whatever has no lock has either just ended,
   * or is on the other side of that divide, in which case it answers the next try too and only pings can watch it.
   */
  async #canWatch(kind: 'worker' | 'engine', id: string): Promise<boolean> {
    if (await isAlive(id)) return true;
    if (this.#unseenIds[kind] === id) return false;
    this.#unseenIds[kind] = id;
    throw new TopicError('CONNECTION_LOST', 'The engine ended.');
  }

  #resign(): void {
    this.#local?.leave(this);
    this.#local = undefined;
  }

  async #holdLife(): Promise<void> {
    try {
      const life = (this.#life ??= holdLife(this.#sessionId));
      const endLife = await life;
      if (this.#life === life) this.#endLife = endLife;
      else endLife();
    } catch (cause) {
      throw new TopicError('UNSUPPORTED', 'Web Locks were refused. Allow this site to store data.', { cause });
    }
  }

  #releaseLife(): void {
    this.#endLife?.();
    this.#life = this.#endLife = undefined;
  }

  async #findWorker(patienceMs: number, signal: AbortSignal): Promise<WorkerCandidate | undefined> {
    const { name, host, startWorker } = this.#hosting;
    const isRequired = host === 'shared-worker';
    const isPassedOver = this.#isWorkerUnfit && !isRequired;
    this.#isWorkerUnfit = false;
    if (!startWorker || host === 'tab' || isPassedOver) return undefined;
    try {
      const worker = await WorkerCandidate.find(name, startWorker, isRequired ? Infinity : patienceMs, signal);
      if (!worker?.isOutdated) return worker;
      this.#warn('is from an older release', 'If workerUrl names a copy of worker.js, copy it again. Else reload.');
    } catch (cause) {
      if (isRequired)
        throw new TopicError('UNSUPPORTED', `The SharedWorker did not start. ${WORKER_REMEDY}`, { cause });
      this.#warn('did not start', WORKER_REMEDY);
    }
    return undefined;
  }

  #warn(problem: string, remedy: string): void {
    if (!this.#hasWarned)
      console.warn(`tabtopics: the SharedWorker ${problem}, so a tab will host the engine. ${remedy}`);
    this.#hasWarned = true;
  }
}
