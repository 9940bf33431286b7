import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { build } from 'rolldown';
import { compile } from 'svelte/compiler';
import { makeTempDir } from '../../scripts/lib/temp-dir.js';
import { getDistDir } from '../support/dist.js';
import { expect, test } from '../support/fixtures.js';

const fromReact18 = createRequire(new URL('../react-18/package.json', import.meta.url));
const folderOf = (name) => dirname(fromReact18.resolve(`${name}/package.json`));
const REACT_ALIASES = { 18: { react: folderOf('react'), 'react-dom': folderOf('react-dom') }, 19: {} };

/** The code under a heading of docs/guides/frameworks.md, as it is written there. */
function recipe(heading) {
  const page = readFileSync(new URL('../../docs/guides/frameworks.md', import.meta.url), 'utf8');
  return page.split(`## ${heading}\n`)[1].match(/```ts\n([^]*?)```/)[1];
}

// It hydrates what the server renderer made, under StrictMode.
const REACT_APP = `
${recipe('Zustand')}
import { StrictMode, version } from 'react';
import { hydrateRoot } from 'react-dom/client';
import { renderToString } from 'react-dom/server';
import { TopicsProvider, useLeader, useMap, useOutbox, useOutboxItems, useSharedState } from 'tabtopics/react';

function App() {
  const [text, setText, { isReady }] = useSharedState('app', 'text', '');
  const [count, setCount] = useSharedState('app', 'count', 0);
  const { entries } = useMap('app');
  const { isLeader } = useLeader('app', () => void (window.termCount = (window.termCount ?? 0) + 1));
  const { items, add } = useCart();
  const { outbox, enqueue, blocked } = useOutbox('app', { send: () => Promise.reject(new tabtopics.RetryLater(60_000)) });
  const unsent = useOutboxItems(outbox);
  return (
    <main data-react={version} data-ready={isReady}>
      <input value={text} onChange={(event) => setText(event.target.value)} />
      <button id="count" onClick={() => setCount((count) => count + 1)}>{count}</button>
      <button id="cart" onClick={() => add('tea')}>{items.join()}</button>
      <button id="unsent" onClick={() => enqueue('hi')}>{unsent.map(({ value }) => value)} {blocked && 'blocked'}</button>
      <output id="keys">{entries.map(([key]) => key).join()}</output>
      <output id="role">{isLeader ? 'leader' : 'follower'}</output>
    </main>
  );
}

const app = <StrictMode><TopicsProvider><App /></TopicsProvider></StrictMode>;
const container = document.body.appendChild(document.createElement('div'));
container.innerHTML = renderToString(app);
hydrateRoot(container, app);
`;

const OPEN_MAP = `
import { connect } from 'tabtopics';
import { openMap } from 'tabtopics/state';
const map = await openMap(await connect(), 'app');
`;

const VUE_APP = `
${recipe('Vue')} ${OPEN_MAP}
import { createApp, h, vModelText, withDirectives } from 'vue';
createApp({
  setup() {
    const note = useSharedRef(map, 'note', '');
    return () => withDirectives(h('input', { 'onUpdate:modelValue': (text) => (note.value = text) }), [[vModelText, note.value]]);
  },
}).mount(document.body.appendChild(document.createElement('div')));
`;

const SVELTE_COMPONENT = `
<script>const note = sharedStore(map, 'note', '');</script>
<input bind:value={$note} /><button onclick={() => note.update((text) => text + '!')}>Shout</button>
`;
const svelteApp = () => `
${recipe('Svelte')} ${OPEN_MAP}
${compile(SVELTE_COMPONENT, { name: 'Note' }).js.code}
import { mount } from 'svelte';
mount(Note, { target: document.body });
`;

async function load(tab, path) {
  await tab.evaluate(async (path) => void (await import(path)), path);
  return tab;
}

const TYPED = 'the quick brown fox jumps over the lazy dog';

/** Types as fast as the browser takes keys, in the middle of the text, where a late value would move the caret. */
async function typeInside(typist, watcher) {
  const input = typist.locator('input');
  await input.fill('[]');
  await input.press('ArrowLeft');
  await typist.keyboard.type(TYPED);
  await expect(watcher.locator('input')).toHaveValue(`[${TYPED}]`);
  expect(await input.evaluate(({ value, selectionStart }) => [value, selectionStart])).toEqual([
    `[${TYPED}]`,
    TYPED.length + 1,
  ]);
}

for (const [major, alias] of Object.entries(REACT_ALIASES)) {
  test(`React ${major} and Zustand share state between tabs`, async ({ chromium, openTab, server }) => {
    const path = await server.bundle({ code: REACT_APP }, { alias });
    const first = await load(await openTab(), path);
    await expect(first.locator('#role')).toHaveText('leader');
    const second = await load(await openTab(), path);
    await expect(second.locator(`main[data-react^="${major}."]`)).toHaveAttribute('data-ready', 'true');
    await expect(second.locator('#keys')).toHaveText('');

    await typeInside(first, second);
    const clickOften = (button) => Array.from({ length: 50 }, () => button.click());
    await Promise.all([first, second].map((tab) => tab.locator('#count').evaluate(clickOften)));
    for (const tab of [first, second]) await expect(tab.locator('#count')).toHaveText('100');
    await first.locator('#cart').click();
    await expect(second.locator('#cart')).toHaveText('tea');
    await first.locator('#unsent').click();
    await expect(second.locator('#unsent')).toHaveText('hi blocked');

    await expect(second.locator('#role')).toHaveText('follower');
    await first.close();
    await expect(second.locator('#role')).toHaveText('leader');
    expect(await second.evaluate(() => window.termCount)).toBe(1);

    await second.reload();
    await load(second, path);
    await expect(second.locator('#count, #cart, #keys')).toHaveText(['100', 'tea', 'count,text']);
    await expect(second.locator('input')).toHaveValue(`[${TYPED}]`);
    expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
  });
}

test("the manual's Vue and Svelte recipes share an input", async ({ chromium, openTab, server }) => {
  const vue = await load(await openTab(), await server.bundle({ code: VUE_APP }));
  const svelte = await load(await openTab(), await server.bundle({ code: svelteApp() }));
  await typeInside(vue, svelte);
  await svelte.getByRole('button').click();
  await expect(vue.locator('input')).toHaveValue(`[${TYPED}]!`);
  await typeInside(svelte, vue);
  expect(chromium.pageErrors).toEqual([]);
});

test('an app bundles only the hooks that it imports', async () => {
  // Installed, since it is package.json that lets a bundler drop whole files.
  const app = makeTempDir('app');
  cpSync(await getDistDir(), join(app, 'node_modules/tabtopics/dist'), { recursive: true });
  cpSync(new URL('../../package.json', import.meta.url), join(app, 'node_modules/tabtopics/package.json'));
  const bundle = async (hooks) => {
    const input = join(app, 'app.js');
    writeFileSync(input, `export { TopicsProvider, ${hooks} } from 'tabtopics/react';`);
    const { output } = await build({ input, cwd: app, external: 'react', logLevel: 'silent', write: false });
    return output.map(({ code }) => code).join();
  };
  const marks = ['A map name', 'runAsLeader: task', 'useSharedState needs', 'Writes waiting for connect'];
  const marksIn = (code) => marks.filter((mark) => code.includes(mark));
  expect(marksIn(await bundle('usePublisher'))).toEqual([]);
  expect(marksIn(await bundle('useLeader'))).toEqual(['runAsLeader: task']);
  expect(marksIn(await bundle('useSharedState, useLeader'))).toEqual(marks);
});
