import { typeNameOf } from '@tabtopics/core/wire';

type Clone = <T>(value: T, options?: StructuredSerializeOptions) => T;
type ViewClass = new (buffer: ArrayBufferLike, byteOffset: number, length: number) => object;

const ERROR_CLASSES = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const UNCLONEABLE = /^(Symbol|Promise|Weak\w+|(Async)?Generator|\w+ Iterator|URL(SearchParams)?|FormData|Headers)$/;

function refuse(value: unknown): never {
  throw new DOMException(`${typeNameOf(value)} could not be cloned.`, 'DataCloneError');
}

function copyError({ name, message, stack }: Error): Error {
  const ErrorClass = ERROR_CLASSES.find((each) => each.name === name) ?? Error;
  return Object.assign(new ErrorClass(message), { stack });
}

/**
 * A `structuredClone` that knows the test environment's own Blob and File, and whose copies are of that environment's
 * classes. Node's knows neither. `native`, if there is one, gets what only it can do.
 */
export function createClone(native: Clone | undefined): Clone {
  return <T>(root: T, options?: StructuredSerializeOptions): T => {
    if (native && options?.transfer?.length) return native(root, options);
    const copies = new Map<object, object>();

    function copy(value: unknown): unknown {
      if (typeof value === 'function' || typeof value === 'symbol') refuse(value);
      if (typeof value !== 'object' || value === null) return value;
      if (copies.has(value)) return copies.get(value);
      const whole = copyWhole(value);
      if (!whole) return copyContainer(value);
      copies.set(value, whole);
      return whole;
    }

    /** Undefined for an object that holds other values. */
    function copyWhole(value: object): object | undefined {
      const type = typeNameOf(value);
      if (UNCLONEABLE.test(type) || value instanceof EventTarget || value instanceof Event) refuse(value);
      // These cannot change, so the original does for a copy.
      if (value instanceof Blob || value instanceof DOMException || type === 'FileList') return value;
      if (type === 'Date') return new Date((value as Date).getTime());
      if (type === 'RegExp') return new RegExp(value as RegExp);
      if (/^(Boolean|Number|String|BigInt)$/.test(type)) return Object(value.valueOf()) as object;
      if (type === 'ArrayBuffer') return new Uint8Array(value as ArrayBuffer).slice().buffer;
      if (ArrayBuffer.isView(value)) {
        const View = globalThis[type as 'Uint8Array'] as ViewClass;
        const { buffer, byteOffset, byteLength, length = byteLength } = value as ArrayBufferView & { length?: number };
        return new View(copy(buffer) as ArrayBuffer, byteOffset, length);
      }
      // Node's own, such as its Blob or a CryptoKey.
      if (/^(Blob|File|CryptoKey|SharedArrayBuffer|WebAssembly\.\w+)$/.test(type)) return native?.(value) ?? value;
      return undefined;
    }

    /** The copy is noted before it is filled, since it may hold itself. */
    function copyContainer(value: object): object {
      const note = <C extends object>(empty: C) => (copies.set(value, empty), empty);
      const type = typeNameOf(value);
      if (type === 'Map' && Symbol.iterator in value) {
        const map = note(new Map());
        for (const [key, item] of value as Map<unknown, unknown>) map.set(copy(key), copy(item));
        return map;
      }
      if (type === 'Set' && Symbol.iterator in value) {
        const set = note(new Set());
        for (const item of value as Set<unknown>) set.add(copy(item));
        return set;
      }
      // Defined, not assigned, so that `__proto__` is a field like any other.
      const define = (target: object, key: string, field: unknown, enumerable: boolean) =>
        Object.defineProperty(target, key, { value: copy(field), enumerable, writable: true, configurable: true });
      if (type === 'Error') {
        const error = note(copyError(value as Error));
        return 'cause' in value ? define(error, 'cause', value.cause, false) : error;
      }
      const fields = note(Array.isArray(value) ? new Array(value.length) : {});
      for (const [key, field] of Object.entries(value)) define(fields, key, field, true);
      return fields;
    }

    return copy(root) as T;
  };
}
