import { useState, type FormEvent } from 'react';
import { useMap, useSharedState } from 'tabtopics/react';
import type { SharedMap } from 'tabtopics/state';
import type { Row, Todo } from './model.ts';
import { useTodos } from './sync.ts';
import { TodoRow } from './todo-row.tsx';

export function App() {
  const { map, error } = useMap<Todo>('todos');
  return (
    <main>
      <h1>Todos</h1>
      {error && <p role="alert">{error.message}</p>}
      {map && <TodoList saved={map} />}
    </main>
  );
}

function TodoList({ saved }: { saved: SharedMap<Todo> }) {
  const { rows, save, outbox, blocked, error } = useTodos(saved);
  const [draft, setDraft] = useSharedState('drafts', 'title', '');
  const [failure, setFailure] = useState<Error>();

  function report(work: Promise<unknown> = Promise.resolve()) {
    work.then(() => setFailure(undefined), setFailure);
    return work;
  }

  function add(event: FormEvent) {
    event.preventDefault();
    const title = draft.trim();
    if (!title) return;
    const todo = { key: crypto.randomUUID(), createdAt: Date.now(), title, isDone: false, isDeleted: false };
    setDraft('');
    report(save(todo, { ...todo, isDeleted: true }));
  }

  function undo({ write }: Row) {
    if (write) report(write.value.previous ? save(write.value.previous) : outbox?.discard(write.id));
  }

  return (
    <>
      <form onSubmit={add}>
        <input
          aria-label="New todo"
          placeholder="What needs doing?"
          value={draft}
          onChange={(event) => setDraft(event.target.value)}
        />
        <button>Add</button>
      </form>
      {(error ?? failure) && <p role="alert">{(error ?? failure)?.message}</p>}
      {blocked && (
        <p role="status">
          The server cannot be reached. Your changes are kept here.
          <button onClick={() => report(outbox?.drain())}>Try now</button>
        </p>
      )}
      <ul>
        {rows.map((row) => (
          <TodoRow
            key={row.todo.key}
            row={row}
            onSave={(todo, previous) => report(save(todo, previous))}
            onRetry={() => report(outbox?.redrive(row.write!.id))}
            onUndo={() => undo(row)}
          />
        ))}
      </ul>
      {!rows.length && <p className="hint">Nothing to do. Open a second tab, stop the server, and carry on.</p>}
    </>
  );
}
