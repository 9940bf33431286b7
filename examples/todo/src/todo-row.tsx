import { useEffect, useState } from 'react';
import type { Row, Todo } from './model.ts';

interface Props {
  row: Row;
  onChange(fields: Partial<Todo>): void;
  onRetry(): void;
  onUndo(): void;
}

const STATUS_LABELS = { waiting: 'Waiting', sending: 'Saving', dead: 'Failed' };

export function TodoRow({ row: { todo, write }, onChange, onRetry, onUndo }: Props) {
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
