import { expect, test } from '../support/fixtures.js';
import { backlogOf, countRecords, getTopic, openConnectedTab } from '../support/topic-tabs.js';

const SAMPLES_PATH = '/value-samples.js';
const CONFIG = { channelCount: 1, subscriberGroups: ['billing'] };
/** Just enough for one merge. */
const BLOB_TEXTS = Array.from({ length: 32 }, (_, index) => `blob ${index}`);

async function publishBlobs(tab, texts) {
  await getTopic(tab, 'blobs', CONFIG);
  await tab.evaluate(async (texts) => {
    for (const text of texts) await window.session.publish('blobs', new Blob([text]));
  }, texts);
}

test('values keep their structured-clone meaning, through a worker and a restart', async ({
  chromium,
  openTab,
  server,
}) => {
  test.slow();
  await server.bundle(new URL('../support/value-samples.js', import.meta.url), { path: SAMPLES_PATH });
  async function open() {
    const tab = await openConnectedTab(openTab, { host: 'shared-worker' });
    await tab.evaluate(async (path) => void (window.samples = await import(path)), SAMPLES_PATH);
    return tab;
  }
  const describeBacklog = (tab) =>
    tab.evaluate(async () =>
      Promise.all((await window.backlogOf('values')).map((value) => window.samples.describe(value))),
    );

  const [sender, receiver] = [await open(), await open()];
  await getTopic(sender, 'values', CONFIG);
  const expected = await sender.evaluate(async () => {
    const { createSamples, describe } = window.samples;
    const values = Object.values(createSamples());
    const publisher = await window.session.createPublisher('values');
    await Promise.all(values.map((value) => publisher.publish(value)));
    return Promise.all(values.map((value) => describe(structuredClone(value))));
  });
  expect(await describeBacklog(receiver)).toEqual(expected);

  await test.step('an unstorable or oversized value is refused alone', async () => {
    await getTopic(sender, 'mixed', CONFIG);
    const { outcomes, tooLarge } = await sender.evaluate(async () => {
      const publisher = await window.session.createPublisher('mixed');
      const { largest, deepArrays } = window.samples.createSamples();
      const calls = Object.entries(await window.samples.createUnstorables()).map(async ([name, value]) => {
        const pair = [value, name].map((each) => window.outcomeOf(publisher.publish(each)));
        return [name, ...(await Promise.all(pair))];
      });
      const bitmap = await createImageBitmap(new ImageData(2049, 4096));
      const tooLarge = [new ArrayBuffer(largest.byteLength + 1), [deepArrays], bitmap].map((value) =>
        window.outcomeOf(publisher.publish(value)),
      );
      return { outcomes: await Promise.all(calls), tooLarge: await Promise.all(tooLarge) };
    });
    const names = outcomes.map(([name]) => name);
    expect.soft(outcomes).toEqual(names.map((name) => [name, 'INVALID_VALUE', 'ok']));
    expect.soft(tooLarge).toEqual(Array(3).fill('TOO_LARGE'));
    expect.soft(await backlogOf(receiver, 'mixed')).toEqual(names);
  });

  await publishBlobs(sender, BLOB_TEXTS.slice(0, 20));
  await chromium.restart();
  const later = await open();
  expect(await describeBacklog(later)).toEqual(expected);

  await test.step('stored Blobs outlast the merging of their records, and then their removal', async () => {
    const { segment: countBefore } = await countRecords(later);
    await publishBlobs(later, BLOB_TEXTS.slice(20));
    await expect.poll(async () => (await countRecords(later)).segment).toBe(countBefore - 19);
    // A new worker has only what is on disk.
    await chromium.killWorker();
    const texts = await later.evaluate(async () => {
      const blobs = await window.backlogOf('blobs');
      await (await window.session.getTopic('blobs')).destroy();
      return Promise.all(blobs.map((blob) => blob.text()));
    });
    expect(texts).toEqual(BLOB_TEXTS);
  });
  expect([...chromium.pageErrors, ...chromium.consoleProblems]).toEqual([]);
});

test("Vue's reactive state is stored as its data, files included", async ({ openTab, server }) => {
  const tab = await openConnectedTab(openTab);
  await getTopic(tab, 'forms', CONFIG);
  const stored = await tab.evaluate(
    async (vuePath) => {
      const { reactive } = await import(vuePath);
      const photo = Object.assign(new File(['pixels'], 'me.png'), { preview: 'blob:' });
      await window.session.publish('forms', reactive({ photo, tags: new Set([{ name: 'a' }]) }));
      const [form] = await window.backlogOf('forms');
      return [form.photo.name, await form.photo.text(), [...form.tags]];
    },
    await server.bundle({ code: "export { reactive } from 'vue';" }),
  );
  expect(stored).toEqual(['me.png', 'pixels', [{ name: 'a' }]]);
});
