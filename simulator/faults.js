// Each fault takes the world and the run's apps. One that lasts ends by itself, through `lasting`.

const crashEngine = ({ hosts }) => hosts.crash(hosts.current.thread);

function withRunningApp(strike) {
  return (world, apps, lasting) => {
    const app = world.random.pick(apps.running());
    if (app) strike(world, app, lasting);
  };
}

function diskCondition(name) {
  return ({ disk, random }, _apps, lasting) => {
    disk.conditions[name]++;
    lasting(random.spread(10, 3000), () => disk.conditions[name]--);
  };
}

function cutLink(directions) {
  return (world) => {
    const { hosts, random } = world;
    const link = random.pick([...hosts.links]);
    if (!link) return;
    world.record({ type: 'cut', tab: link.tab.name });
    for (const end of directions) link[end].isCut = true;
    // On a lossy line the client must find out for itself.
    if (!link.isLossy || random.chance(0.5)) link.lose(random.spread(1, 3000));
  };
}

function sleepTab(isCached) {
  return withRunningApp(({ random }, { tab }, lasting) => {
    tab.sleep({ mayReturn: true, isCached });
    lasting(random.spread(5, 10_000), () => tab.wake());
  });
}

function closeTabAndEngine(world, apps, lasting) {
  const { scheduler, random } = world;
  const app = random.pick(apps.running());
  if (!app) return;
  app.activity?.write();
  app.tab.sleep({ mayReturn: false, isCached: false });
  app.activity?.write();
  scheduler.after(0, () => app.tab.kill({ losesMessages: random.chance(0.5) }));
  lasting(random.spread(0.1, 50), () => crashEngine(world));
  lasting(random.spread(10, 500), () => apps.refill());
}

/** The clock is recorded on both sides, so that between any two events of the history it runs steadily or not at all. */
function moveClock(move) {
  return (world) => {
    world.record({ type: 'clock' });
    move(world);
    world.record({ type: 'clock' });
  };
}

export const FAULTS = {
  'engine crash': crashEngine,
  'engine crash before a write lands': ({ disk, hosts }) =>
    disk.traps.push({ before: (thread) => hosts.crash(thread) }),
  'engine crash after a write lands': ({ disk, hosts }) => disk.traps.push({ after: (thread) => hosts.crash(thread) }),
  'engine deposed': ({ hosts }) => void hosts.elect(),
  'engine hang': ({ hosts, random }, _apps, lasting) => {
    const { thread } = hosts.current;
    if (!thread.isRunning) return;
    thread.pause();
    lasting(random.spread(50, 15_000), () => {
      thread.resume();
      hosts.announce();
    });
  },

  'requests lost': cutLink(['near']),
  'replies lost': cutLink(['far']),
  'link cut': cutLink(['near', 'far']),

  'disk full': diskCondition('full'),
  'engine start on a full disk': (world, apps, lasting) => {
    diskCondition('full')(world, apps, lasting);
    crashEngine(world);
  },
  'writes failing': diskCondition('failingWrites'),
  'reads failing': (world, apps, lasting) => {
    diskCondition('failingReads')(world, apps, lasting);
    // Only an engine with a cold cache reads.
    if (world.random.chance(0.7)) crashEngine(world);
  },
  'database connection lost': ({ hosts }) => hosts.current.store?.loseConnection(),

  'tab crash': withRunningApp(({ random }, { tab }) => tab.kill({ losesMessages: random.chance(0.5) })),
  'tab closed': withRunningApp(({ scheduler }, app) => {
    app.activity?.write();
    app.tab.sleep({ mayReturn: false, isCached: false });
    scheduler.after(0, () => app.tab.kill({ losesMessages: false }));
  }),
  'tab closed, and the engine with it': closeTabAndEngine,
  'tab reloaded on a full disk': (world, apps, lasting) => {
    closeTabAndEngine(world, apps, lasting);
    diskCondition('full')(world, apps, lasting);
  },
  'tab hang': withRunningApp(({ random }, { tab }, lasting) => {
    tab.thread.pause();
    lasting(random.spread(50, 40_000), () => tab.thread.resume());
  }),
  'tab frozen': sleepTab(false),
  'tab cached': sleepTab(true),
  'tab cached and discarded': withRunningApp(({ random }, { tab }, lasting) => {
    // Seldom discarded, since it takes the engine an hour to give up on it.
    const isDiscarded = random.chance(0.05);
    tab.sleep({ mayReturn: true, isCached: true });
    lasting(random.spread(5, 3000), () => (isDiscarded ? tab.kill({ losesMessages: false }) : tab.wake()));
  }),
  'timers throttled': withRunningApp(({ random }, { tab }, lasting) => {
    tab.isThrottled = true;
    lasting(random.spread(100, 5000), () => (tab.isThrottled = false));
  }),

  'clock jump': moveClock(
    ({ scheduler, random }) => (scheduler.wallShiftMs += random.pick([-1, 1]) * random.spread(10, 1e8)),
  ),
  'machine sleep': moveClock(({ scheduler, random }) => (scheduler.sleptMs += random.spread(1000, 1e8))),
};

/** Strikes at random for `durationMs`, and resolves once every fault has ended. */
export async function runFaults(world, apps, { faultNames, faultCount, durationMs }) {
  const { scheduler, random, disk } = world;
  let lastingCount = 0;
  const lasting = (delayMs, end) => {
    lastingCount++;
    scheduler.after(delayMs, () => {
      lastingCount--;
      end();
    });
  };
  let dueMs = 0;
  for (let count = 0; count < faultCount && faultNames.length; count++) {
    // Some come hard on the heels of the last, while the system is still recovering.
    dueMs = random.chance(0.3) ? Math.min(durationMs, dueMs + random.spread(1, 300)) : random.next() * durationMs;
    const name = random.pick(faultNames);
    scheduler.after(dueMs, () => {
      world.noteFault(name);
      FAULTS[name](world, apps, lasting);
    });
  }
  await scheduler.runFor(durationMs);
  apps.stopActing();
  await scheduler.runUntil(() => !lastingCount, Infinity);
  disk.traps.length = 0;
}
