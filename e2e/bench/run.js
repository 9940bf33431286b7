// npm run bench [-- [names of measures] --runs 3 --smoke --chart docs/reference/throughput.svg]
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { launchBrowser } from '../browsers/drivers/index.js';
import { launchChromium } from '../support/index.js';
import { toChart } from './chart.js';
import { fairness, latency } from './measures/latency.js';
import { recovery } from './measures/recovery.js';
import { backlog, idle, memory, topics } from './measures/scale.js';
import { mapSize, state } from './measures/state.js';
import { fanOut, payloads, peers, throughput, variants } from './measures/throughput.js';
import { openBenchTab, startBenchServer } from './rig.js';
import { toTable } from './rows.js';

async function firefox(bench) {
  const rows = await payloads(bench);
  return rows.map(({ measure, ours, peer, result }) => ({ measure: `Firefox: ${measure}`, ours, peer, result }));
}

const MEASURES = {
  payloads,
  throughput,
  peers,
  latency,
  fairness,
  recovery,
  backlog,
  memory,
  idle,
  variants,
  fanOut,
  topics,
  state,
  mapSize,
  firefox,
};
const SMOKE_DIVISOR = 50;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '3' },
    smoke: { type: 'boolean' },
    chart: { type: 'string' },
    shape: { type: 'string', multiple: true },
  },
});
const names = positionals.length ? positionals : Object.keys(MEASURES);
const runs = values.smoke ? 1 : Number(values.runs);
if (names.some((name) => !Object.hasOwn(MEASURES, name)) || !(runs >= 1)) {
  console.error(
    `Usage: npm run bench -- [${Object.keys(MEASURES).join(' ')}] [--runs N] [--smoke] [--chart FILE] [--shape NAME]`,
  );
  process.exit(2);
}
const scale = (count) => (values.smoke ? Math.ceil(count / SMOKE_DIVISOR) : count);

const server = await startBenchServer();
const versions = new Set();
const rows = [];
try {
  // Each measure has a new browser and profile, so that none pays for what another stored.
  for (const name of names) {
    console.error(`Measuring ${name}...`);
    const browser = await (name === 'firefox' ? launchBrowser('firefox') : launchChromium());
    try {
      versions.add(browser.version ?? `Chromium ${browser.context.browser().version()}`);
      rows.push(
        ...(await MEASURES[name]({
          browser,
          runs,
          scale,
          shapes: values.shape,
          openTab: () => openBenchTab(browser, server),
        })),
      );
    } finally {
      await browser.close();
    }
  }
} finally {
  await server.close();
  console.log(`\n${toTable(rows)}\n`);
}
console.log(`${[...versions].join(', ')}; ${cpus().length} cores of ${cpus()[0].model}; medians of ${runs} runs.`);
if (values.smoke) console.log('A smoke run: the sizes are tiny and the figures mean nothing.');
if (values.chart) writeFileSync(values.chart, toChart(rows.flatMap(({ chart }) => chart ?? [])));
