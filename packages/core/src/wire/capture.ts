import { TopicError } from './errors.ts';
import { typeNameOf } from './fields.ts';
import { KIB, MAX_VALUE_BYTES, MAX_VALUE_DEPTH } from './limits.ts';
import { measure, utf8Length, type Measurement } from './measure.ts';
import type { Shape, Shapes } from './shapes.ts';
import { snapshot } from './snapshot.ts';
import { TAG_KEY, TAGGED_PREFIX, toObject, type Encoded, type Tag } from './values.ts';

export interface Captured extends Measurement {
  encoded: Encoded;
}

// Past these sizes structured clone is the quicker way. They also keep any line of text far under the value limit.
const MAX_TEXT_WEIGHT = 512 * KIB;
const MAX_TEXT_STRING_LENGTH = 16 * KIB;
const MAX_TEXT_ARRAY_BYTES = 2 * KIB;
const MAX_TEXT_DEPTH = 64;

/** Copies a value into a tree that JSON holds exactly, reading each property once, or finds that none does. */
class LineEncoder {
  #fits = true;
  #isTagged = false;
  /** It has a long string or a large array of bytes. */
  #isBulky = false;
  #usesTagKey = false;
  #weight = 0;
  #seen: Set<unknown> | undefined;
  #shape: Shape | undefined;
  readonly #root: unknown;
  readonly #shapes: Shapes;

  constructor(root: unknown, shapes: Shapes) {
    this.#root = root;
    this.#shapes = shapes;
  }

  /** For a bulky value it gives the copy itself, which shares the strings where structured clone would copy them twice. */
  encode(): Captured | { clone: unknown } | undefined {
    const tree = this.#copy(this.#root, 0);
    const shape = this.#shape;
    if (!this.#fits || this.#weight > MAX_TEXT_WEIGHT) return undefined;
    if (this.#isTagged && (this.#usesTagKey || this.#isBulky)) return undefined;
    if (this.#isBulky) return { clone: shape ? toObject(shape.fields, tree as unknown[]) : tree };
    const line = this.#isTagged ? TAGGED_PREFIX + JSON.stringify(tree) : JSON.stringify(tree);
    // A value's size is the same whether or not it is written as a row.
    const bytes = utf8Length(line) + (shape?.bytes ?? 0);
    return { encoded: shape ? { line, fields: shape.fields } : line, bytes, blobBytes: 0, mayBeRefused: false };
  }

  #giveUp(): undefined {
    this.#fits = false;
    return undefined;
  }

  #tag(...tag: Tag): object {
    this.#isTagged = true;
    if (typeof tag[1] === 'string') this.#weight += tag[1].length;
    return { [TAG_KEY]: tag };
  }

  #isRepeat(value: object): boolean {
    const seen = (this.#seen ??= new Set([this.#root]));
    return seen.size === seen.add(value).size;
  }

  #copy(value: unknown, depth: number): unknown {
    this.#weight += 4;
    switch (typeof value) {
      case 'string':
        if (value.length > MAX_TEXT_STRING_LENGTH) this.#isBulky = true;
        else this.#weight += value.length;
        return value;
      case 'number':
        if (Object.is(value, -0)) return this.#tag('number', '-0');
        return Number.isFinite(value) ? value : this.#tag('number', String(value));
      case 'boolean':
        return value;
      case 'undefined':
        return this.#tag('undefined');
      case 'bigint':
        return BigInt.asIntN(1024, value) === value ? this.#tag('bigint', String(value)) : this.#giveUp();
      case 'object':
        return value && this.#copyObject(value, depth);
      default:
        return this.#giveUp();
    }
  }

  #copyObject(value: object, depth: number): unknown {
    if (!this.#fits || this.#weight > MAX_TEXT_WEIGHT || depth > MAX_TEXT_DEPTH) return this.#giveUp();
    if (depth > 0 && this.#isRepeat(value)) return this.#giveUp();
    if (Array.isArray(value)) return this.#copyArray(value, depth);
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype === Date.prototype) {
      const timeMs = (value as Date).getTime();
      return Number.isNaN(timeMs) ? this.#giveUp() : this.#tag('date', timeMs);
    }
    if (prototype === Uint8Array.prototype) return this.#copyBytes(value as Uint8Array);
    if (prototype !== Object.prototype && typeNameOf(value) !== 'Object') return this.#giveUp();
    const shape = depth ? undefined : this.#shapes.note(Object.keys(value));
    return shape ? this.#copyRow(value, shape) : this.#copyFields(value, depth);
  }

  #copyRow(value: object, shape: Shape): unknown {
    const items: unknown[] = Object.values(value);
    // A getter has deleted a field.
    if (items.length !== shape.fields.length) return this.#giveUp();
    this.#shape = shape;
    this.#weight += shape.bytes;
    for (let index = 0; index < items.length; index++) items[index] = this.#copy(items[index], 1);
    return items;
  }

  #copyFields(value: object, depth: number): unknown {
    const fields: Record<string, unknown> = { ...value };
    for (const key of Object.keys(fields)) {
      if (key === TAG_KEY) this.#usesTagKey = true;
      this.#weight += key.length;
      const field = fields[key];
      const copy = this.#copy(field, depth + 1);
      if (copy !== field) fields[key] = copy;
    }
    return fields;
  }

  #copyArray(array: unknown[], depth: number): unknown {
    if (array.length > MAX_TEXT_WEIGHT) return this.#giveUp();
    // Holes and named properties both survive structured clone, and neither survives JSON.
    const items = Object.values(array);
    if (items.length !== array.length) return this.#giveUp();
    for (let index = 0; index < items.length; index++) {
      if (!(index in array)) return this.#giveUp();
      items[index] = this.#copy(items[index], depth + 1);
    }
    return items;
  }

  #copyBytes(bytes: Uint8Array): unknown {
    const buffer = bytes.buffer as ArrayBuffer & { resizable?: boolean };
    const ownsBuffer = buffer instanceof ArrayBuffer && !buffer.resizable && buffer.byteLength === bytes.length;
    // An empty one may be detached, which structured clone refuses.
    if (!ownsBuffer || !bytes.length || bytes.length > MAX_VALUE_BYTES || this.#isRepeat(buffer)) return this.#giveUp();
    if (bytes.length > MAX_TEXT_ARRAY_BYTES) {
      this.#isBulky = true;
      return new Uint8Array(bytes);
    }
    const base64 = (bytes as { toBase64?: () => string }).toBase64?.();
    return this.#tag('bytes', base64 ?? btoa(String.fromCharCode.apply(null, bytes as unknown as number[])));
  }
}

/** Takes a snapshot of a value that decodes to what structured clone would return. */
export function capture(value: unknown, name: string, shapes: Shapes, kind = 'Topic'): Captured {
  try {
    const captured = new LineEncoder(value, shapes).encode();
    if (captured && 'encoded' in captured) return captured;
    const size = measure(captured?.clone ?? value, MAX_VALUE_DEPTH, `A value for ${kind.toLowerCase()} "${name}"`);
    return { encoded: captured ?? { clone: snapshot(value) }, ...size };
  } catch (cause) {
    if (cause instanceof TopicError) throw cause;
    const message = `${kind} "${name}" takes only values that structured clone can store: ${String(cause)}`;
    throw new TopicError('INVALID_VALUE', message, { cause });
  }
}
