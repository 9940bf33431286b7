// How values are written, on the wire and in storage. docs/internals/storage-format.md is the specification.

/** A plain object as a line that lists its values. Leaving out the names, which repeat, saves copying them. */
export interface Row {
  line: string;
  fields: string[];
}

/** One line of text, a row, or a structured clone of a value that text cannot hold. */
export type Encoded = string | Row | { clone: unknown; origin?: string };

/** Many values as one string, so that crossing a boundary costs one copy and not one for each. */
export interface Packed {
  text: string;
  /** One for each clone marker in `text`, in order. */
  clones?: unknown[];
  /** The field names of its rows. */
  shapes?: string[][];
  /** For each line, its place in `shapes`, or -1 if it is no row. Absent if every line has the first shape. */
  shapeIndexes?: number[];
}

const NO_SHAPE = -1;
export const TAGGED_PREFIX = '~';
export const TAG_KEY = '$';
const CLONE_MARKER = '#';
/** A line may start with its origin, as JSON between these two. JSON text holds no raw tab or line break. */
const ORIGIN_START = '@';
const ORIGIN_END = '\t';

export type Tag = ['undefined'] | ['date', number] | ['number' | 'bigint' | 'bytes', string];

export function pack(values: readonly Encoded[]): Packed {
  const lines: string[] = [];
  const clones: unknown[] = [];
  const shapes: string[][] = [];
  const shapeIndexes: number[] = [];
  // By the list itself, which most rows share, and by its text.
  const known = new Map<string[] | string, number>();
  for (const value of values) {
    let shapeIndex: number | undefined = NO_SHAPE;
    if (typeof value === 'string') lines.push(value);
    else if ('clone' in value) {
      clones.push(value.clone);
      lines.push(prefixOrigin(CLONE_MARKER, value.origin));
    } else {
      const { line, fields } = value;
      lines.push(line);
      if ((shapeIndex = known.get(fields)) === undefined) {
        const text = JSON.stringify(fields);
        shapeIndex = known.get(text) ?? shapes.push(fields) - 1;
        known.set(fields, shapeIndex).set(text, shapeIndex);
      }
    }
    shapeIndexes.push(shapeIndex);
  }
  const packed: Packed = { text: lines.join('\n') };
  if (clones.length) packed.clones = clones;
  if (shapes.length) packed.shapes = shapes;
  if (shapes.length && shapeIndexes.some((index) => index)) packed.shapeIndexes = shapeIndexes;
  return packed;
}

export function unpack({ text, clones, shapes, shapeIndexes }: Packed): Encoded[] {
  const lines = text.split('\n');
  if (!clones && !shapes) return lines;
  let cloneIndex = 0;
  return lines.map((line, index) => {
    const shapeIndex = shapes ? (shapeIndexes?.[index] ?? 0) : NO_SHAPE;
    if (shapeIndex !== NO_SHAPE) return { line, fields: shapes![shapeIndex]! };
    return clones && line.endsWith(CLONE_MARKER) ? withOrigin({ clone: clones[cloneIndex++] }, originOf(line)) : line;
  });
}

export function joinPacked(parts: Packed[]): Packed {
  const shapesText = JSON.stringify(parts[0]!.shapes);
  const isAlike = parts.every(
    (part) => !part.clones && !part.shapeIndexes && JSON.stringify(part.shapes) === shapesText,
  );
  return isAlike ? { ...parts[0], text: parts.map(({ text }) => text).join('\n') } : pack(parts.flatMap(unpack));
}

function prefixOrigin(line: string, origin: string | undefined): string {
  return origin === undefined ? line : ORIGIN_START + JSON.stringify(origin) + ORIGIN_END + line;
}

export function withOrigin(encoded: Encoded, origin: string | undefined): Encoded {
  if (origin === undefined) return encoded;
  if (typeof encoded === 'string') return prefixOrigin(encoded, origin);
  return 'clone' in encoded ? { ...encoded, origin } : { ...encoded, line: prefixOrigin(encoded.line, origin) };
}

export function originOf(encoded: Encoded): string | undefined {
  if (typeof encoded !== 'string') return 'clone' in encoded ? encoded.origin : originOf(encoded.line);
  if (encoded[0] !== ORIGIN_START) return undefined;
  try {
    return JSON.parse(encoded.slice(1, encoded.indexOf(ORIGIN_END))) as string;
  } catch {
    // A damaged origin must not take the rest of its segment with it.
    return undefined;
  }
}

/** Returns the clone itself: use `decodeCopy` when the same value may be decoded again. */
export function decode(encoded: Encoded): unknown {
  if (typeof encoded !== 'string')
    return 'clone' in encoded ? encoded.clone : toObject(encoded.fields, decode(encoded.line) as unknown[]);
  const line = encoded[0] === ORIGIN_START ? encoded.slice(encoded.indexOf(ORIGIN_END) + 1) : encoded;
  return line[0] === TAGGED_PREFIX ? revive(JSON.parse(line.slice(1))) : JSON.parse(line);
}

export function decodeCopy(encoded: Encoded): unknown {
  return typeof encoded !== 'string' && 'clone' in encoded ? structuredClone(encoded.clone) : decode(encoded);
}

/** For a value that will be kept for long. V8 keeps a whole batch's text alive for any one line cut from it. */
export function detach(encoded: Encoded): Encoded {
  if (typeof encoded === 'string') return ` ${encoded}`.slice(1);
  return 'line' in encoded ? { ...encoded, line: detach(encoded.line) as string } : encoded;
}

const blanks = new WeakMap<string[], object>();

export function toObject(fields: string[], values: unknown[]): object {
  if (values.length !== fields.length) throw new SyntaxError('A row does not match its field names.');
  // A copy of a blank has every field already, so even `__proto__` is assigned like any other.
  let blank = blanks.get(fields);
  if (!blank) blanks.set(fields, (blank = Object.fromEntries(fields.map((field) => [field, null]))));
  const object: Record<string, unknown> = { ...blank };
  for (let index = 0; index < values.length; index++) object[fields[index]!] = values[index];
  return object;
}

function revive(node: unknown): unknown {
  if (typeof node !== 'object' || node === null) return node;
  if (Array.isArray(node)) return node.map(revive);
  const fields = node as Record<string, unknown>;
  if (TAG_KEY in fields) return reviveTag(fields[TAG_KEY] as Tag);
  for (const key of Object.keys(fields)) fields[key] = revive(fields[key]);
  return fields;
}

function reviveTag(tag: Tag): unknown {
  switch (tag[0]) {
    case 'undefined':
      return undefined;
    case 'date':
      return new Date(tag[1]);
    case 'number':
      return Number(tag[1]);
    case 'bigint':
      return BigInt(tag[1]);
    case 'bytes': {
      const { fromBase64 } = Uint8Array as { fromBase64?: (text: string) => Uint8Array };
      if (fromBase64) return fromBase64(tag[1]);
      const binary = atob(tag[1]);
      const bytes = new Uint8Array(binary.length);
      for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
      return bytes;
    }
  }
}
