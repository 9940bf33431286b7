// A leader: one tab asks the server how it is, and the others read its report from a shared map.
import type { Session } from 'tabtopics';
import { runAsLeader } from 'tabtopics/leader';
import { openMap, transaction } from 'tabtopics/state';
import { callServer, type ServerStatus } from './sync.ts';
import { sleep } from './timing.ts';

const POLL_MS = 400;
const OUTAGE_POLL_MS = 3000;

export interface Report {
  leaderId: string;
  /** `null` when the server does not answer. */
  server: ServerStatus | null;
}

export type Reports = Awaited<ReturnType<typeof watchServer>>;

export async function watchServer(session: Session) {
  const reports = await openMap<Report>(session, 'server');
  const getLatest = () => reports.get('latest');

  runAsLeader(
    session,
    'server watch',
    async (leadership) => {
      const { signal } = leadership;
      while (!signal.aborted) {
        const report = { leaderId: session.id, server: await callServer({ signal }).catch(() => null) };
        if (signal.aborted) return;
        if (JSON.stringify(report) !== JSON.stringify(getLatest())) {
          await transaction(session, (tx) => {
            // A tab that has been replaced cannot overwrite its successor's report.
            leadership.fence(tx);
            tx.set(reports, 'latest', report);
          });
        }
        await sleep(report.server ? POLL_MS : OUTAGE_POLL_MS);
      }
    },
    // A hidden tab's timers are slow.
    { prefer: 'visible' },
  );

  return { getLatest, subscribe: (listener: () => void) => reports.subscribe(listener) };
}
