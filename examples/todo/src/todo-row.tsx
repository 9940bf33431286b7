import { useEffect, useRef, useState } from 'react';
import type { Row, Todo } from './model.ts';

interface Props {
  row: Row;
  onSave(todo: Todo, previous: Todo): Promise<unknown>;
  onRetry(): void;
  onUndo(): void;
}

const STATUS_LABELS = { waiting: 'Waiting', sending: 'Saving', dead: 'Failed' };

/** A change takes a moment to reach the outbox. It shows meanwhile, so that the next one builds on it. */
function useChanges({ todo, write }: Row, onSave: Props['onSave']) {
  const [unstored, setUnstored] = useState<Partial<Todo>>();
  const storingCount = useRef(0);
  useEffect(() => {
    if (!storingCount.current) setUnstored(undefined);
  }, [write?.id, todo.version]);

  const shown = { ...todo, ...unstored };
  function change(fields: Partial<Todo>) {
    setUnstored({ ...unstored, ...fields });
    storingCount.current++;
    onSave({ ...shown, ...fields }, shown)
      .catch(() => setUnstored(undefined))
      .finally(() => storingCount.current--);
  }
  return [shown, change] as const;
}

export function TodoRow({ row, onSave, onRetry, onUndo }: Props) {
  const { write } = row;
  const [todo, onChange] = useChanges(row, onSave);
  const [edited, setEdited] = useState<string>();
  const hasFailed = write?.status === 'dead';

  function finishEditing() {
    const title = edited?.trim();
    if (title && title !== todo.title) onChange({ title });
    setEdited(undefined);
  }

  return (
    <li aria-label={todo.title} className={todo.isDeleted ? 'deleted' : todo.isDone ? 'done' : undefined}>
      <fieldset disabled={todo.isDeleted}>
        <input
          type="checkbox"
          aria-label="Done"
          checked={todo.isDone}
          onChange={() => onChange({ isDone: !todo.isDone })}
        />
        {todo.photo && <Photo photo={todo.photo} />}
        <input
          aria-label="Title"
          className="title"
          value={edited ?? todo.title}
          onChange={(event) => setEdited(event.target.value)}
          onBlur={finishEditing}
          onKeyDown={(event) => event.key === 'Enter' && event.currentTarget.blur()}
        />
        <label className="button">
          Photo
          <input
            type="file"
            accept="image/png,image/jpeg,image/webp,image/gif"
            onChange={async ({ target }) => {
              const file = target.files?.[0];
              // A copy, since a picked file can no longer be read once it is moved or changed on disk.
              if (file) onChange({ photo: new File([await file.arrayBuffer()], file.name, { type: file.type }) });
              target.value = '';
            }}
          />
        </label>
        <button onClick={() => onChange({ isDeleted: true })}>Delete</button>
      </fieldset>
      <footer>
        <span className={`status ${write?.status ?? 'saved'}`}>{write ? STATUS_LABELS[write.status] : 'Saved'}</span>
        <span className="id">{todo.id ? `#${todo.id}` : 'No id yet'}</span>
        {hasFailed && <span className="reason">{write.error}</span>}
        {hasFailed && <button onClick={onRetry}>Retry</button>}
        {(hasFailed || write?.value.previous) && <button onClick={onUndo}>Undo</button>}
      </footer>
    </li>
  );
}

function Photo({ photo }: { photo: File | string }) {
  const [url, setUrl] = useState<string>();
  useEffect(() => {
    if (typeof photo === 'string') return setUrl(photo);
    const objectUrl = URL.createObjectURL(photo);
    setUrl(objectUrl);
    return () => URL.revokeObjectURL(objectUrl);
  }, [photo]);
  return <img src={url} alt="Attached" />;
}
