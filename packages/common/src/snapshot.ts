// For the extensions, which do not import the wire formats.
import { Shapes, capture } from '@tabtopics/core/wire';

export { snapshot } from '@tabtopics/core/wire';

/** What a value would take in a topic or map, its blobs included. `Infinity` if it cannot be stored. */
export function storedBytesOf(value: unknown): number {
  try {
    const { bytes, blobBytes } = capture(value, '', new Shapes());
    return bytes + blobBytes;
  } catch {
    return Infinity;
  }
}
