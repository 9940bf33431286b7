import { TopicError } from './errors.ts';
import { typeNameOf } from './fields.ts';
import { MAX_VALUE_BYTES } from './limits.ts';

const NON_ASCII = /[\u0080-\uffff]/;
const WORD_BYTES = 8;

// These clone within a page, yet fail on the way to another process or to disk, where they would take a batch with them.
const UNSTORABLE = /^(SharedArrayBuffer|WebAssembly\.|VideoFrame|AudioData|Encoded\w+Chunk|RTCEncoded)/;
// Any other type is refused too, since browsers keep adding such types.
const STORABLE =
  /^(Object|Date|Boolean|Number|BigInt|CryptoKey|DOM(Matrix|Point|Quad|Rect|Exception).*|FileSystem.+Handle|RTCCertificate)$/;
// Each browser carries only some of these to a worker or to disk.
const REFUSABLE_TYPES = /^(CryptoKey|DOM|FileSystem|Image|RTC)/;
const PIXEL_BYTES = 4;

export function utf8Length(text: string): number {
  let bytes = text.length;
  if (!NON_ASCII.test(text)) return bytes;
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index);
    // Each half of a surrogate pair makes two of its four bytes.
    if (unit > 0x7f) bytes += unit > 0x7ff && (unit & 0xf800) !== 0xd800 ? 2 : 1;
  }
  return bytes;
}

type Image = { width: number; height: number };

function unstorable(type: string): TypeError {
  return new TypeError(`a ${type} cannot be stored`);
}

export interface Measurement {
  bytes: number;
  blobBytes: number;
  /** The engine may turn out to be unable to take it. */
  mayBeRefused: boolean;
}

/** Estimates what structured clone would write. Throws `TOO_LARGE` as soon as a limit is passed. */
export function measure(root: unknown, maxDepth: number, subject: string): Measurement {
  const seen = new Set<object>();
  let bytes = 0;
  let blobBytes = 0;
  let mayBeRefused = false;

  function childrenOf(value: object): Iterable<unknown> | undefined {
    const type = typeNameOf(value);
    if (UNSTORABLE.test(type)) throw unstorable(type);
    mayBeRefused ||= REFUSABLE_TYPES.test(type);
    if (Array.isArray(value)) return Object.values(value);
    // By name as well, for those of another realm, though a class may take the name without being one.
    const isIterable = Symbol.iterator in value;
    if (value instanceof Map || (type === 'Map' && isIterable)) return [...(value as Map<unknown, unknown>)].flat();
    if (value instanceof Set || (type === 'Set' && isIterable)) return value as Set<unknown>;
    if (type === 'Object') return Object.entries(value).flat();
    if (type === 'Error' || value instanceof Error) return [(value as Error).message, (value as Error).cause];
    if (type === 'FileList') return value as Iterable<unknown>;
    if (type === 'ArrayBuffer') bytes += (value as ArrayBuffer).byteLength;
    else if (type === 'Blob' || type === 'File') blobBytes += (value as { size: number }).size;
    else if (type === 'String' || type === 'RegExp') visit(String(value), 0);
    else if (type === 'ImageData') visit((value as { data: unknown }).data, 0);
    else if (type === 'ImageBitmap') bytes += PIXEL_BYTES * (value as Image).width * (value as Image).height;
    // A view is cloned with the whole of its buffer.
    else if (ArrayBuffer.isView(value)) visit(value.buffer, 0);
    // A class with a tag of its own is cloned by its fields.
    else if (Object.keys(value).length) return Object.entries(value).flat();
    // The clone's tag is its true one, where a class may have given itself any.
    else if (!STORABLE.test(type) && !STORABLE.test(typeNameOf(structuredClone(value)))) throw unstorable(type);
    return undefined;
  }

  function visit(value: unknown, depth: number): void {
    if (typeof value === 'string') bytes += value.length > MAX_VALUE_BYTES ? value.length : utf8Length(value);
    else if (typeof value === 'bigint') bytes += Math.ceil(value.toString(16).length / 2);
    else if (typeof value !== 'object' || value === null || seen.has(value)) bytes += WORD_BYTES;
    else {
      seen.add(value);
      const before = bytes;
      const children = childrenOf(value);
      if (bytes === before) bytes += WORD_BYTES;
      if (children && depth >= maxDepth) {
        throw new TopicError('TOO_LARGE', `${subject} is nested deeper than the limit of ${maxDepth}. Flatten it.`);
      }
      for (const child of children ?? []) visit(child, depth + 1);
    }
    if (bytes > MAX_VALUE_BYTES) {
      throw new TopicError('TOO_LARGE', `${subject} is over the limit of 32 MiB. Split it, or use a Blob.`);
    }
  }

  visit(root, 0);
  return { bytes, blobBytes, mayBeRefused };
}
