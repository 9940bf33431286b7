import { PermanentError } from 'tabtopics';

/** `JSON.stringify`, but refusing what that would drop: the outbox deletes its copy of whatever the server accepts. */
export function toJson(root: unknown): string {
  const paths = new Map<unknown, string>();

  function refuseLoss(this: Record<string, unknown>, key: string, value: unknown): unknown {
    const parentPath = paths.get(this);
    const path = parentPath ? `${parentPath}.${key}` : 'value';
    // A property that is `undefined` reads the same when it is left out.
    if (value === undefined && parentPath && !Array.isArray(this)) return value;
    const loss = describeLoss(value, this[key]);
    if (loss) throw new PermanentError(`${path} is ${loss}, which JSON cannot hold.`);
    if (typeof value === 'object') paths.set(value, path);
    return value;
  }

  try {
    return JSON.stringify(root, refuseLoss);
  } catch (cause) {
    if (cause instanceof PermanentError) throw cause;
    throw new PermanentError(`The value cannot be written as JSON: ${String(cause)}`, { cause });
  }
}

/** `original` is the value before its `toJSON`, if it has one. */
function describeLoss(value: unknown, original: unknown): string | false {
  if (value === null) return original instanceof Date && 'an invalid Date';
  if (value === undefined) return 'undefined';
  if (typeof value === 'string' || typeof value === 'boolean') return false;
  if (typeof value === 'number') return !Number.isFinite(value) && String(value);
  if (Array.isArray(value)) return Object.keys(value).length > value.length && 'an array with named properties';
  const type = Object.prototype.toString.call(value).slice(8, -1);
  return type !== 'Object' && `of type ${type}`;
}
