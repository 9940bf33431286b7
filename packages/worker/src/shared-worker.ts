// The SharedWorker's entry. It is one candidate for hosting the engine; another deploy's worker may hold the post.
import { ENGINE_LEVEL, ignore, type WorkerReply, type WorkerRequest } from '@tabtopics/core/wire';
import { Candidate, browserRuntime, holdLife } from '@tabtopics/platform';
import { Host } from './host.ts';

const hostId = browserRuntime.randomId();
const identity: WorkerReply = { hostId, level: ENGINE_LEVEL };
// A session that is refused locks says so itself.
const alive = holdLife(hostId).catch(ignore);
/** A worker's own name includes the broker's, so it only ever campaigns for one. */
let candidate: Candidate<Host> | undefined;

/** After site data is cleared, this worker's locks are invisible to every later page, and those would keep it running. */
const retire = () => close();

addEventListener('connect', (event) => {
  const port = (event as MessageEvent).ports[0]!;
  port.onmessage = ({ data, ports }: MessageEvent<WorkerRequest>) => {
    if (data.type === 'identify') return void alive.then(() => port.postMessage(identity));
    if (data.type === 'attach') return candidate?.host?.attach(data, ports[0]);
    if (data.type === 'withdraw') return candidate?.withdraw();
    candidate ??= new Candidate(data.name, async () => () => new Host(data.name, hostId, 'shared-worker', retire));
    void candidate.campaign(data);
  };
});
