import type { Session } from 'tabtopics';
import { createOutbox, httpSender, type Outbox, type OutboxState } from 'tabtopics/outbox';
import { expectTypeOf, test } from 'vitest';

declare const session: Session;
type Edit = { docId: string };

test("the value's type reaches every callback and result", async () => {
  await using outbox = await createOutbox<Edit>(session, 'edits', {
    send: httpSender({ url: (edit) => edit.docId }),
    orderBy: (edit) => edit.docId,
  });
  expectTypeOf(outbox).toEqualTypeOf<Outbox<Edit>>();
  expectTypeOf(await outbox.getPending()).toEqualTypeOf<{ id: string; value: Edit; attempts: number }[]>();
  expectTypeOf(await outbox.getDeadLetters()).toEqualTypeOf<{ id: string; value: Edit; error: string }[]>();
  outbox.onChange((state) => expectTypeOf(state).toEqualTypeOf<OutboxState>());
  // @ts-expect-error -- not an Edit
  await outbox.enqueue('text');
});

test('it is inferred from send', async () => {
  expectTypeOf(await createOutbox(session, 'edits', { send: (_edit: Edit) => {} })).toEqualTypeOf<Outbox<Edit>>();
});

test('the result is inferred from read, and batches take the place of send', async () => {
  const send = httpSender({ url: (edit: Edit) => edit.docId, read: async () => 7 });
  const outbox = await createOutbox(session, 'edits', {
    send,
    onSent: (_tx, { result }) => void expectTypeOf(result).toEqualTypeOf<number | undefined>(),
  });
  expectTypeOf(outbox).toEqualTypeOf<Outbox<Edit, number>>();
  await createOutbox<Edit>(session, 'edits', { sendBatch: (items) => items.map(({ value }) => value.docId) });
  // @ts-expect-error -- neither
  await createOutbox<Edit>(session, 'edits', {});
});
