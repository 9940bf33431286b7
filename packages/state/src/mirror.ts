import { decodeCopy, detach, unpack } from '@tabtopics/core/wire';
import type { Encoded, MapChanges, OpenMap, TopicError, UnansweredValue, ValueTraits } from '@tabtopics/core/wire';
import type { MapChange } from './types.ts';

/** One value of a key. It keeps its identity when it is stored, which is how a read is known to be still good. */
export interface Version {
  /** Absent for a removal that is not stored yet. */
  readonly encoded: Encoded | undefined;
  /** 0 until it is stored. */
  revision: number;
  value?: unknown;
  /** The rest is only for this session's own. */
  readonly bytes?: number;
  readonly traits?: ValueTraits;
  sentAs?: UnansweredValue;
}

/** A map's contents in key order, twice over. Both are filled as the parts come, since copying would be one long task. */
export type Parts = [Map<string, Version>, Map<string, Version>];

/** What one `openMap` result needs to hear. */
export interface MirrorUser {
  readonly listeners: Set<{ listener(changes: MapChange<never>[]): void }>;
  close(): Promise<void>;
  end(error: TopicError): void;
}

export function valueOf(version: Version | undefined): unknown {
  return version && (version.value ??= decodeCopy(version.encoded!));
}

/** A session's copy of one map, with the session's unanswered writes laid over it. It does no I/O. */
export class Mirror {
  /** Its id is empty until it is loaded, and again after a reset. Batches hold this very object, and so follow. */
  readonly ref: OpenMap;
  readonly users = new Set<MirrorUser>();
  stored = new Map<string, Version>();
  /** What `get` gives. */
  shown = new Map<string, Version>();
  /** The last unanswered write to each key, which is what a later write reads. */
  readonly latest = new Map<string, Version>();
  /** The same, of the writes that show before they are stored. */
  readonly early = new Map<string, Version>();
  /** This session's ephemeral values, and when they expire. */
  readonly ephemeral = new Map<string, { version: Version; untilMs: number }>();
  /** The writes under way that need it. */
  holdCount = 0;
  /** Keys that may show something else now, and whether that is this session's doing. */
  readonly #touched = new Map<string, boolean>();
  #sortedKeys: string[] | undefined;
  /** Whether the engine last sent the whole map, which does not tell why a key is missing. */
  #isJustLoaded?: boolean;

  constructor(name: string) {
    this.ref = { name, id: '' };
  }

  get sortedKeys(): string[] {
    return (this.#sortedKeys ??= [...this.shown.keys()].sort());
  }

  get isNeeded(): boolean {
    return this.users.size + this.holdCount + this.ephemeral.size > 0;
  }

  read(key: string): Version | undefined {
    return unlessRemoval(this.latest.get(key) ?? this.stored.get(key));
  }

  touch(key: string, isLocal: boolean): void {
    this.#touched.set(key, isLocal);
  }

  /** Replaces what is stored. */
  load([parts, copy]: Parts = [new Map(), new Map()]): void {
    const { stored } = this;
    this.stored = parts;
    this.#isJustLoaded = true;
    if (!this.isNeeded) {
      this.shown = copy;
      this.#sortedKeys = [...copy.keys()];
      return;
    }
    for (const key of stored.keys()) if (!parts.has(key)) this.touch(key, false);
    for (const [key, { revision }] of parts) {
      const known = stored.get(key);
      if (known?.revision === revision) parts.set(key, known);
      else this.touch(key, false);
    }
  }

  change({ keys, revisions, values, isUnsaved }: MapChanges): void {
    const encoded = unpack(values);
    let valueIndex = 0;
    this.ref.isUnsaved = isUnsaved;
    this.#isJustLoaded = false;
    keys.forEach((key, index) => {
      const revision = revisions[index]!;
      const value = revision ? encoded[valueIndex++]! : undefined;
      if (revision === this.stored.get(key)?.revision) return;
      if (value) this.stored.set(key, { encoded: detach(value), revision });
      else this.stored.delete(key);
      this.ephemeral.delete(key);
      this.touch(key, false);
    });
  }

  /** Takes a write's value off the overlays. With `nowMs` it has been stored, and the engine's copy has come. */
  settle(key: string, version: Version, nowMs?: number): void {
    if (this.latest.get(key) === version) this.latest.delete(key);
    if (this.early.get(key) === version) this.early.delete(key);
    const revision = this.stored.get(key)?.revision ?? 0;
    const isCurrent = nowMs !== undefined && revision === version.revision;
    if (isCurrent && revision) this.stored.set(key, version);
    this.touch(key, isCurrent);
    if (nowMs === undefined) return;
    this.ephemeral.delete(key);
    // A load lacks it if the page slept before it heard. If a change took it, somebody removed it.
    if (version.traits?.ephemeral && (revision ? isCurrent : this.#isJustLoaded)) {
      this.ephemeral.set(key, { version, untilMs: nowMs + (version.traits.expiryMs ?? Infinity) });
    }
  }

  /** Brings `shown` up to date, and returns what changed if anybody is listening. */
  refresh(): MapChange<unknown>[] {
    const changes: MapChange<unknown>[] = [];
    if (!this.#touched.size) return changes;
    const isHeard = [...this.users].some(({ listeners }) => listeners.size);
    for (const [key, isLocal] of this.#touched) {
      const before = this.shown.get(key);
      const after = unlessRemoval(this.early.get(key) ?? this.stored.get(key));
      if (before === after) continue;
      if (after) this.shown.set(key, after);
      else this.shown.delete(key);
      if (!before || !after) this.#sortedKeys = undefined;
      if (!isHeard) continue;
      const [value, previous] = [valueOf(after), valueOf(before)];
      if (!Object.is(value, previous)) changes.push({ key, value, previous, isLocal });
    }
    this.#touched.clear();
    return changes;
  }
}

export function unlessRemoval(version: Version | undefined): Version | undefined {
  return version?.encoded ? version : undefined;
}
