// Runs in the page. Each tab builds the same samples, so that values never pass through the test's own serializer.
const MIB = 2 ** 20;

function nest(wrap) {
  let value = 'innermost';
  for (let level = 0; level < 1000; level++) value = wrap(value);
  return value;
}

export function createSamples() {
  const cycle = { list: [] };
  cycle.list.push(cycle, cycle.list);
  const buffer = Uint8Array.from([1, 2, 3, 4, 5, 6, 7, 8]).buffer;
  const largest = new Uint8Array(32 * MIB);
  for (let index = 0; index < largest.length; index += 4099) largest[index] = index;
  return {
    plain: { text: 'a\n"🦆"\ud800\0', list: [1.5, null, true], ['__proto__']: 1 },
    undefined: undefined,
    tagged: [undefined, NaN, -0, -Infinity, 2n ** 80n, new Date(5), Uint8Array.of(0, 255)],
    collections: [new Map([[{ key: 1 }, new Set([1n])]]), Object.assign([], { 2: 'sparse', name: 'named' })],
    builtIns: [/a+/giu, new RangeError('far', { cause: 7 }), new DOMException('gone', 'AbortError'), new Date(NaN)],
    views: [new Uint16Array(buffer, 2, 2), new DataView(buffer), new ImageData(Uint8ClampedArray.of(1, 2, 3, 4), 1)],
    cycle,
    geometry: new DOMRect(1, 2, 3, 4),
    blob: new Blob(['blob contents'], { type: 'text/plain' }),
    file: { attached: new File(['é'.repeat(100_000)], 'notes.txt', { type: 'text/markdown', lastModified: 1234 }) },
    deepObjects: nest((inner) => ({ inner })),
    deepArrays: nest((inner) => [inner]),
    deepMaps: nest((inner) => new Map([[0, inner]])),
    largest: largest.buffer,
  };
}

/** These clone within a page, or look as if they might, but cannot go to a worker or to disk. */
export async function createUnstorables() {
  const canvas = new OffscreenCanvas(1, 1);
  canvas.getContext('2d');
  const module = new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0));
  class Tagged {
    module = module;
    get [Symbol.toStringTag]() {
      return 'Tagged';
    }
  }
  return {
    module,
    nestedModule: { list: [new Map([[1, module]])] },
    moduleInTaggedClass: new Tagged(),
    moduleAsCause: new Error('failed', { cause: module }),
    videoFrame: new VideoFrame(canvas, { timestamp: 0 }),
    videoChunk: new EncodedVideoChunk({ type: 'key', timestamp: 0, data: new Uint8Array(1) }),
    cropTarget: await window.CropTarget.fromElement(document.body),
    restrictionTarget: await window.RestrictionTarget.fromElement(document.body),
    port: new MessageChannel().port1,
    stream: new ReadableStream(),
    element: document.body,
    response: new Response(),
    url: new URL(location.href),
    method: { run() {} },
  };
}

async function digestOf(bytes) {
  return new Uint8Array(await crypto.subtle.digest('SHA-1', bytes)).join('.');
}

async function factsOf(value) {
  if (value instanceof Blob)
    return [value.type, value.name, value.lastModified, await digestOf(await value.arrayBuffer())];
  if (value instanceof ArrayBuffer) return [await digestOf(value)];
  if (ArrayBuffer.isView(value)) return [value.byteOffset, value.byteLength, value.buffer];
  if (value instanceof ImageData) return [value.width, value.data];
  if (value instanceof DOMRect) return Object.values(value.toJSON());
  if (value instanceof Map || value instanceof Set) return [...value.entries()].flat();
  if (value instanceof Error) return [value.name, value.message, value.cause];
  if (value instanceof Date || value instanceof RegExp) return [String(value), Number(value)];
  return Object.entries(value).flat();
}

/** Text that two values share only if they agree in types, contents, key order and which parts are one object. */
export async function describe(value, seen = new Map()) {
  if (Object(value) !== value) return Object.is(value, -0) ? '-0' : `${typeof value} ${escape(value)}`;
  if (seen.has(value)) return `#${seen.get(value)}`;
  seen.set(value, seen.size);
  const parts = [];
  for (const fact of await factsOf(value)) parts.push(await describe(fact, seen));
  return `${Object.getPrototypeOf(value).constructor.name}(${parts})`;
}
