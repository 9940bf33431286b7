// Structured clone takes neither kind of form, so one is stored as a `Map` with a single, marked key. An earlier release
// refuses to write a `Map` as JSON, so after a rollback a form becomes a dead letter rather than a wrong request.

export type Form = FormData | URLSearchParams;

const MULTIPART = 'tabtopics:FormData';
const URL_ENCODED = 'tabtopics:URLSearchParams';

type Field = [name: string, text: string] | [name: string, content: Blob, fileName: string];

/** By its tag, so that a form from another frame counts. */
export function isForm(value: unknown): value is Form {
  return tagOf(value) === 'FormData' || tagOf(value) === 'URLSearchParams';
}

function tagOf(value: unknown): string | undefined {
  return (value as { [Symbol.toStringTag]?: string } | null)?.[Symbol.toStringTag];
}

export function packForm<V>(value: V): V {
  if (!isForm(value)) return value;
  if (tagOf(value) === 'URLSearchParams') return new Map([[URL_ENCODED, String(value)]]) as V;
  const fields = [...value].map(([name, field]): Field => {
    return typeof field === 'string' ? [name, field] : [name, field, field.name];
  });
  return new Map([[MULTIPART, fields]]) as V;
}

export function unpackForm<V>(stored: V): V {
  if (!(stored instanceof Map) || stored.size !== 1) return stored;
  if (stored.has(URL_ENCODED)) return new URLSearchParams(stored.get(URL_ENCODED)) as V;
  if (!stored.has(MULTIPART)) return stored;
  const form = new FormData();
  for (const field of stored.get(MULTIPART) as Field[]) {
    if (field.length === 2) form.append(...field);
    else form.append(...field);
  }
  return form as V;
}
