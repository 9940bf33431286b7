import type { OutboxItem } from 'tabtopics/outbox';

export interface Todo {
  /** The temporary id, made by the tab that added it. It stays the row's key. */
  key: string;
  /** The server's id, and its count of changes. Absent until the server has answered. */
  id?: number;
  version?: number;
  createdAt: number;
  title: string;
  isDone: boolean;
  isDeleted: boolean;
  /** A file until it is uploaded, and then its URL. */
  photo?: File | string;
}

/** One write: all of a todo as it should be, and how it was before, for undo. */
export interface Change {
  todo: Todo;
  previous?: Todo;
}

export interface Row {
  todo: Todo;
  /** Its latest write, unless all of them are saved. */
  write?: OutboxItem<Change>;
}

/** What the server has, with the writes that it does not have yet laid over it. */
export function toRows(saved: Iterable<Todo>, writes: readonly OutboxItem<Change>[]): Row[] {
  const rows = new Map<string, Row>();
  for (const todo of saved) rows.set(todo.key, { todo });
  for (const write of writes) {
    const { todo } = write.value;
    rows.set(todo.key, { todo: { ...todo, id: rows.get(todo.key)?.todo.id }, write });
  }
  return [...rows.values()]
    .filter(({ todo, write }) => !todo.isDeleted || write?.value.previous || write?.status === 'dead')
    .sort((a, b) => a.todo.createdAt - b.todo.createdAt);
}

export function toForm({ photo, ...fields }: Todo): FormData {
  const form = new FormData();
  form.set('todo', JSON.stringify({ ...fields, hasPhoto: Boolean(photo) }));
  if (photo instanceof File) form.set('photo', photo);
  return form;
}
