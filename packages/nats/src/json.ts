// The default bodies: plain JSON, and only for values that would come back from it as they went in.
import { TopicError } from 'tabtopics';

const utf8 = /* @__PURE__ */ new TextDecoder('utf-8', { fatal: true });

export function decodeJson(body: Uint8Array): unknown {
  return JSON.parse(utf8.decode(body));
}

/** `maxBytes` ends the walk early, since shared references can make a small value into a vast text. */
export function encodeJson(value: unknown, maxBytes: number): string {
  const ancestors: object[] = [];
  const path: (string | number)[] = ['value'];
  let leastBytes = 0;
  let hasNegativeZero = false;

  function refuse(what: string): never {
    throw new TopicError('INVALID_VALUE', `${path.join('.')} is ${what}, which JSON cannot hold. Give a codec.`);
  }

  function visitChild(key: string | number, child: unknown): void {
    path.push(key);
    visit(child);
    path.pop();
  }

  function visit(node: unknown): void {
    leastBytes += typeof node === 'string' ? node.length + 2 : 1;
    if (leastBytes > maxBytes) throw tooLarge(maxBytes);
    if (node === null || typeof node === 'string' || typeof node === 'boolean') return;
    if (typeof node === 'number') {
      if (!Number.isFinite(node)) refuse(String(node));
      hasNegativeZero ||= Object.is(node, -0);
      return;
    }
    if (typeof node !== 'object') refuse(node === undefined ? 'undefined' : `a ${typeof node}`);
    if (ancestors.includes(node)) refuse('a cycle');
    ancestors.push(node);
    if (Array.isArray(node)) {
      for (let index = 0; index < node.length; index++) visitChild(index, node[index]);
      if (Object.keys(node).length > node.length) refuse('an array with named properties');
    } else {
      const type = Object.prototype.toString.call(node);
      if (type !== '[object Object]') refuse(`of type ${type.slice(8, -1)}`);
      for (const [key, child] of definedEntries(node)) {
        leastBytes += key.length;
        visitChild(key, child);
      }
    }
    ancestors.pop();
  }

  visit(value);
  return hasNegativeZero ? stringifyKeepingSign(value) : JSON.stringify(value);
}

export function tooLarge(maxBytes: number): TopicError {
  return new TopicError(
    'TOO_LARGE',
    `With its headers it is over the server's or stream's limit of ${maxBytes} bytes.`,
  );
}

/** A property that is `undefined` reads the same when it is left out. */
function definedEntries(node: object): [string, unknown][] {
  return Object.entries(node).filter(([, child]) => child !== undefined);
}

/** `-0` is valid JSON, but `JSON.stringify` writes it as `0`. */
function stringifyKeepingSign(node: unknown): string {
  if (Array.isArray(node)) return `[${node.map(stringifyKeepingSign).join()}]`;
  if (typeof node !== 'object' || node === null) return Object.is(node, -0) ? '-0' : JSON.stringify(node);
  const fields = definedEntries(node).map(([key, child]) => `${JSON.stringify(key)}:${stringifyKeepingSign(child)}`);
  return `{${fields.join()}}`;
}
