import { measureDelays, newName, ratePerSecond, transfer } from '../rig.js';
import { rate, rateRow, time, timeRow, times } from '../rows.js';
import { interleave, median, quantile } from '../statistics.js';

/** The machine's pace drifts within seconds, so rounds are short and many, and each is compared within itself. */
const ROUNDS_PER_RUN = 6;

function roundsRow(toRow, measure, ours, peer) {
  const ratios = ours.map((each, round) => each / peer[round]);
  const [low, middle, high] = [0.25, 0.5, 0.75].map((fraction) => times(quantile(ratios, fraction)));
  return { ...toRow(measure, median(ours), median(peer)), result: `${middle} (quartiles ${low} and ${high})` };
}

export async function latency({ openTab, scale, runs }) {
  const [sender, receiver] = [await openTab(), await openTab()];
  const [count, turns] = [scale(50), scale(250)];
  const delay = (carrier, options) => async () =>
    median(await measureDelays(sender, receiver, { carrier, count, ...options }));
  const inTurn = (carrier) => async () => {
    const run = { carrier, count: turns, config: { subscriberGroups: ['g'] } };
    return ratePerSecond(turns, (await transfer(sender, [], run, 'sendInTurn')).sent);
  };
  const rounds = await interleave(ROUNDS_PER_RUN * runs, {
    hop: delay('native'),
    commit: async () => median(await sender('commitBare', { name: newName(), count, isPaused: true })),
    relayed: delay('relay'),
    stored: delay('tabtopics'),
    unstored: delay('tabtopics', { config: { durability: 'none' } }),
    async bareTurns() {
      const timesMs = await sender('commitBare', { name: newName(), count: turns });
      return (1000 * turns) / timesMs.reduce((total, each) => total + each);
    },
    relayedTurns: inTurn('relay'),
    turns: inTurn('tabtopics'),
  });
  const hopAndCommit = rounds.hop.map((hopMs, round) => hopMs + rounds.commit[round]);
  return [
    roundsRow(timeRow, 'Lone message, against one native hop plus one bare commit', rounds.stored, hopAndCommit),
    roundsRow(timeRow, '... against the relay', rounds.stored, rounds.relayed),
    roundsRow(timeRow, "With `durability: 'none'`, against one native hop", rounds.unstored, rounds.hop),
    roundsRow(rateRow, 'Awaiting each publish in turn, against bare commits in turn', rounds.turns, rounds.bareTurns),
    roundsRow(rateRow, '... against the relay', rounds.turns, rounds.relayedTurns),
  ];
}

export async function fairness({ openTab, scale, runs }) {
  const [sender, receiver, flooder] = [await openTab(), await openTab(), await openTab()];
  const { results } = await interleave(runs, {
    async results() {
      const run = { carrier: 'tabtopics', name: newName(), config: { subscriberGroups: ['g'] } };
      await flooder('open', run);
      const startMs = performance.now();
      const flooded = flooder('flood', run);
      const delays = await measureDelays(sender, receiver, { carrier: 'tabtopics', count: scale(200) });
      await flooder('endFlood');
      const count = await flooded;
      const floodRate = ratePerSecond(count, { startMs, endMs: performance.now() });
      await flooder('expectStored', { ...run, count });
      await flooder('close', run);
      return { delays, floodRate };
    },
  });
  const p99Ms = quantile(
    results.flatMap(({ delays }) => delays),
    0.99,
  );
  const measure = `Lone message, p99, while another topic takes ${rate(median(results.map(({ floodRate }) => floodRate)))}`;
  return [{ measure, ours: time(p99Ms) }];
}
