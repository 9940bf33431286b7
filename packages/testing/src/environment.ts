import { createClone } from './clone.ts';

interface NodeModules {
  crypto: { webcrypto: Crypto };
  util: { TextEncoder: typeof TextEncoder; TextDecoder: typeof TextDecoder };
}

/** Not by `import`, which would stop this entry from being bundled for a browser. */
function fromNode<Name extends keyof NodeModules>(name: Name): NodeModules[Name] | undefined {
  const { process } = globalThis as { process?: { getBuiltinModule?(name: Name): NodeModules[Name] } };
  return process?.getBuiltinModule?.(name);
}

function addIfMissing(target: object, name: string, value: unknown): void {
  if (!value || Reflect.get(target, name)) return;
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
}

/** Jest's copies are of another realm's classes. Beside jsdom, Node's turns a File into an empty object. */
function clonesAsBrowsersDo(): boolean {
  try {
    const [map, blob] = structuredClone([new Map(), new Blob(['x'])] as const);
    return map instanceof Map && blob.size === 1;
  } catch {
    return false;
  }
}

/** Gives a simulated browser, such as jsdom, what every real one has and tabtopics uses. It leaves what works alone. */
export function completeEnvironment(): void {
  if (!clonesAsBrowsersDo()) globalThis.structuredClone = createClone(globalThis.structuredClone);
  addIfMissing(AbortSignal.prototype, 'throwIfAborted', function (this: AbortSignal) {
    if (this.aborted) throw this.reason;
  });
  addIfMissing(globalThis, 'crypto', fromNode('crypto')?.webcrypto);
  addIfMissing(crypto, 'randomUUID', randomUUID);
  addIfMissing(globalThis, 'TextEncoder', fromNode('util')?.TextEncoder);
  addIfMissing(globalThis, 'TextDecoder', fromNode('util')?.TextDecoder);
}

function randomUUID(): string {
  const randomDigit = () => crypto.getRandomValues(new Uint8Array(1))[0]! % 16;
  return 'xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx'.replace(/x/g, () => randomDigit().toString(16));
}
