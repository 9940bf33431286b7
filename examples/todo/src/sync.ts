import { httpSender } from 'tabtopics/outbox';
import { useLeader, useOutbox, useOutboxItems } from 'tabtopics/react';
import type { SharedMap } from 'tabtopics/state';
import { toForm, toRows, type Change, type Todo } from './model.ts';

const UNDO_MS = 5000;

/** `saved` holds what the server has said, and the outbox what it has yet to hear. */
export function useTodos(saved: SharedMap<Todo>) {
  // Looked up when a write is sent, by which time the add before it has been answered.
  const idOf = ({ todo }: Change) => saved.get(todo.key)?.id;
  const request = httpSender<Change, Todo>({
    url: (change) => (idOf(change) ? `/api/todos/${idOf(change)}` : '/api/todos'),
    method: (change) => (change.todo.isDeleted ? 'DELETE' : idOf(change) ? 'PUT' : 'POST'),
    body: ({ todo }) => (todo.isDeleted ? undefined : toForm(todo)),
    // A reply that is cut short would leave a todo with no id. Failing to read it here has it asked for again.
    classify: async (response) => void (await response.text()),
    read: (response) => response.json(),
  });
  const { outbox, enqueue, blocked, error } = useOutbox<Change, Todo | undefined>('todos', {
    orderBy: ({ todo }) => todo.key,
    send: (change, context) => (change.todo.isDeleted && !idOf(change) ? undefined : request(change, context)),
    onSent: (tx, { result }) => result && tx.set(saved, result.key, result),
  });
  useLeader('load-todos', () => outbox?.drain().then(() => load(saved)), { enabled: !!outbox, onError() {} });

  const save = (todo: Todo, previous?: Todo) =>
    enqueue({ todo, previous }, { replaceKey: todo.key, delayMs: todo.isDeleted && previous ? UNDO_MS : undefined });
  return { rows: toRows(saved.values(), useOutboxItems(outbox)), save, outbox, blocked, error };
}

async function load(saved: SharedMap<Todo>): Promise<void> {
  const todos: Todo[] = await (await fetch('/api/todos')).json();
  await Promise.all(
    todos.map((todo) => saved.update(todo.key, (own) => (own && own.version! > todo.version! ? own : todo))),
  );
}
