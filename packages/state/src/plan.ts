import * as v from '@tabtopics/common/checks';
import { Shapes, TopicError, capture, decodeCopy } from '@tabtopics/core/wire';
import type { Encoded, Step, ValueTraits } from '@tabtopics/core/wire';
import { unlessRemoval, type Mirror, type Version } from './mirror.ts';
import type { SetOptions } from './types.ts';

/** A write takes memory however small its values, so that a limit on bytes bounds their number too. */
const WRITE_OVERHEAD_BYTES = 128;

export const shapes = new Shapes();

/** What one run of a write read and asked for in one map. */
interface Touched {
  reads?: Map<string, Version | undefined>;
  writes: Map<string, Version>;
}

/** Gathers the values and maps of a batch, and says where each went. */
export interface BatchParts {
  addMap(mirror: Mirror): number;
  addValue(encoded: Encoded, bytes: number): number;
}

/** What one run of a write read, and what it asks the engine to do. */
export class Plan {
  readonly maps = new Map<Mirror, Touched>();
  /** Steps other than the reading and writing of keys. */
  readonly steps: ((batch: BatchParts) => Step)[] = [];
  readonly afterStore: (() => void)[] = [];
  bytes = WRITE_OVERHEAD_BYTES;
  /** A browser may refuse one of its values, and no other write must share that refusal. */
  travelsAlone = false;
  /** Its removals are a `clear`, which needs no step for each. */
  #isClearing = false;
  hasPublish = false;

  get(mirror: Mirror, key: string): unknown {
    const touched = this.#touch(mirror);
    let version = touched.writes.get(key);
    if (!version) {
      (touched.reads ??= new Map()).set(key, (version = mirror.read(key)));
      this.bytes += key.length;
    }
    // A copy, so that changing it in place does no harm.
    return unlessRemoval(version) && decodeCopy(version!.encoded!);
  }

  set(mirror: Mirror, key: string, value: unknown, { ifRevision, expiryMs, ephemeral }: SetOptions = {}): Version {
    if (ifRevision !== undefined) this.expect(mirror, key, ifRevision);
    if (value === undefined) return this.put(mirror, key, { encoded: undefined, revision: 0 });
    const { encoded, bytes, blobBytes, mayBeRefused } = capture(value, mirror.ref.name, shapes, 'Map');
    const traits: ValueTraits = {
      ...(expiryMs! < Infinity && { expiryMs }),
      ...(ephemeral && { ephemeral }),
      ...(blobBytes && { hasBlob: true }),
    };
    this.travelsAlone ||= mayBeRefused;
    return this.put(mirror, key, { encoded, revision: 0, bytes, traits: Object.keys(traits)[0] ? traits : undefined });
  }

  update(mirror: Mirror, key: string, change: (current: never) => unknown, options: SetOptions | undefined): Version {
    v.checkFunction(change, 'update: change');
    return this.set(mirror, key, synchronous(change(this.get(mirror, key) as never), "update's change"), options);
  }

  expect(mirror: Mirror, key: string, revision: number): void {
    this.#touch(mirror);
    this.steps.push((batch) => ['expect', batch.addMap(mirror), key, revision]);
  }

  clear(mirror: Mirror): void {
    const { writes } = this.#touch(mirror);
    const keys = [...mirror.stored.keys(), ...mirror.latest.keys(), ...mirror.ephemeral.keys()];
    for (const key of keys) writes.set(key, { encoded: undefined, revision: 0 });
    this.#isClearing = true;
    this.steps.push((batch) => ['clear', batch.addMap(mirror)]);
  }

  put(mirror: Mirror, key: string, version: Version): Version {
    this.#touch(mirror).writes.set(key, version);
    this.bytes += key.length + (version.bytes ?? 0);
    return version;
  }

  /** What is left when the run throws: the engine must still say whether it read what is stored. */
  onlyReads(): Plan {
    const plan = new Plan();
    for (const [mirror, { reads }] of this.maps) if (reads) plan.maps.set(mirror, { reads, writes: new Map() });
    return plan;
  }

  get isOutdated(): boolean {
    for (const [mirror, { reads }] of this.maps) {
      for (const [key, version] of reads ?? []) if (mirror.read(key) !== version) return true;
    }
    return false;
  }

  forEachWrite(action: (mirror: Mirror, key: string, version: Version) => void): void {
    for (const [mirror, { writes }] of this.maps) writes.forEach((version, key) => action(mirror, key, version));
  }

  toSteps(batch: BatchParts, sequence: number): Step[] {
    const steps: Step[] = [];
    for (const [mirror, { reads, writes }] of this.#isClearing ? [] : this.maps) {
      const map = batch.addMap(mirror);
      reads?.forEach((version, key) =>
        steps.push(['read', map, key, version ? version.revision || version.sentAs! : 0]),
      );
      writes.forEach((version, key) => {
        if (!version.encoded) return steps.push(['delete', map, key]);
        const index = batch.addValue(version.encoded, version.bytes!);
        version.sentAs = [sequence, index];
        steps.push(['set', map, key, index, version.traits]);
      });
    }
    for (const step of this.steps) steps.push(step(batch));
    return steps;
  }

  #touch(mirror: Mirror): Touched {
    let touched = this.maps.get(mirror);
    if (!touched) this.maps.set(mirror, (touched = { writes: new Map() }));
    return touched;
  }
}

export function synchronous<T>(result: T, subject: string): T {
  if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return result;
  // It goes on, and fails when it next uses the transaction. The error below is the one that explains.
  (result as PromiseLike<unknown>).then(undefined, () => {});
  throw new TopicError(
    'INVALID_ARGUMENT',
    `${subject} must be synchronous, but returned a promise. Await before the call.`,
  );
}
