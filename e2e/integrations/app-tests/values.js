import { connect, TopicError } from 'tabtopics';
import { reset } from 'tabtopics/testing';

afterEach(reset);

async function roundTrip(value) {
  const subscriber = await (await connect()).createSubscriber('things', { group: 'readers' });
  await (await connect()).publish('things', value);
  return (await subscriber.receive({ signal: new AbortController().signal })).value;
}

test("values come back as copies, of the test's own classes", async () => {
  const value = { at: new Date(5), tags: new Set(['a']), byId: new Map([[1, { bytes: Uint8Array.of(1) }]]) };
  const received = await roundTrip(value);
  expect(received).toStrictEqual(value);
  expect(received.byId).not.toBe(value.byId);
  expect(received.byId).toBeInstanceOf(Map);
});

test('a Blob keeps its size and type', async () => {
  expect(await roundTrip(new Blob(['hello'], { type: 'text/plain' }))).toMatchObject({ size: 5, type: 'text/plain' });
});

if (globalThis.FileReader) {
  test('a File keeps its name, size and contents', async () => {
    const { file } = await roundTrip({ file: new File(['hello'], 'note.txt', { lastModified: 7 }) });
    expect(file).toBeInstanceOf(File);
    expect([file.name, file.size, file.lastModified]).toEqual(['note.txt', 5, 7]);
    const reader = new FileReader();
    await new Promise((resolve) => Object.assign(reader, { onload: resolve }).readAsText(file));
    expect(reader.result).toBe('hello');
  });
}

test('what a browser would refuse is refused', async () => {
  const error = await roundTrip({ run() {} }).catch((error) => error);
  expect(error).toBeInstanceOf(TopicError);
  expect(error.code).toBe('INVALID_VALUE');
});

test('a signal aborts a wait', async () => {
  const subscriber = await (await connect()).createSubscriber('things');
  const controller = new AbortController();
  const { signal } = controller;
  const waiting = subscriber.receive({ signal });
  controller.abort(new Error('enough'));
  await expect(waiting).rejects.toThrow('enough');
  await expect(subscriber.receive({ signal })).rejects.toThrow('enough');
});
