import { newName } from '../rig.js';
import { time } from '../rows.js';
import { interleave, median } from '../statistics.js';

const FAULTS_PER_RUN = 5;

export async function recovery({ browser, openTab, runs }) {
  const publisher = await openTab();
  async function pauseAround(run, fault) {
    await publisher('open', run);
    await publisher('startPulse', run);
    await fault();
    const pauseMs = await publisher('endPulse', run);
    await publisher('close', run);
    return pauseMs;
  }
  const runWith = (session) => ({
    carrier: 'tabtopics',
    name: newName(),
    session,
    config: { subscriberGroups: ['g'] },
  });

  const pauses = await interleave(runs * FAULTS_PER_RUN, {
    'the worker is killed': () => pauseAround(runWith(), () => browser.killWorker()),
    async 'the hosting tab closes'() {
      const run = runWith({ name: newName(), host: 'tab' });
      const host = await openTab();
      await host('open', run);
      return pauseAround(run, () => host.close());
    },
  });
  return Object.entries(pauses).map(([fault, pausesMs]) => ({
    measure: `Longest wait for an acknowledgement when ${fault}: median, and worst of ${pausesMs.length}`,
    ours: `${time(median(pausesMs))}; ${time(Math.max(...pausesMs))}`,
  }));
}
