import { contextOf, type Extension, type ExtensionContext } from '@tabtopics/client/extension';
import { callSafely } from '@tabtopics/common/callbacks';
import { CLOSE_TIMEOUT_MS } from '@tabtopics/common/lifetime';
import { settlesWithin } from '@tabtopics/common/waiting';
import { MIB, destroyedMapError, hasCode, ignore, unpack } from '@tabtopics/core/wire';
import type { EngineEvent, MapSpec, RemoteSession, StateEvent, TopicError } from '@tabtopics/core/wire';
import { Mirror, type Parts } from './mirror.ts';
import { WriteQueue } from './write-queue.ts';

const ACKNOWLEDGE_BYTES = MIB;
const RESTORE_RETRY_MS = 1000;

/** A session's mirrors and writes, kept in step with the engine. */
export class SessionState implements Extension {
  readonly session: ExtensionContext;
  readonly writes: WriteQueue;
  /** By name. */
  readonly #mirrors = new Map<string, Mirror>();
  readonly #opening = new Set<MapSpec>();
  /** By map id, what has come of its contents. */
  readonly #parts = new Map<string, Parts>();
  readonly #notifications: (() => unknown)[] = [];
  #unacknowledgedBytes = 0;
  #cancelRestore = ignore;

  static of(session: unknown, caller: string): SessionState {
    const context = contextOf(session, caller);
    return (context.state ??= new SessionState(context)) as SessionState;
  }

  private constructor(session: ExtensionContext) {
    this.session = session;
    this.writes = new WriteQueue(session, () => this.refresh());
    session.extensions.add(this);
    session.sendQueues.add(this.writes);
  }

  /** Calls `use` with the loaded mirror, which is kept only if that gives it a user. */
  async open<T>(spec: MapSpec, use: (mirror: Mirror) => T): Promise<T | undefined> {
    this.#opening.add(spec);
    try {
      for (;;) {
        await this.session.connection.call((remote) => remote.maps.watch([spec], this.writes.id));
        this.session.assertActive();
        // It may have been destroyed since.
        const mirror = this.#mirrors.get(spec.name);
        if (mirror || spec.mustExist) return mirror && use(mirror);
      }
    } finally {
      this.#opening.delete(spec);
      this.refresh();
    }
  }

  drain(): Promise<unknown> {
    return settlesWithin(this.session.platform, this.writes.drained, CLOSE_TIMEOUT_MS);
  }

  /** Brings every map up to date before any listener runs, so that none sees part of a transaction. */
  refresh(): void {
    const notifications = this.#notifications;
    const isNotifying = notifications.length > 0;
    for (const [name, mirror] of this.#mirrors) {
      const changes = mirror.refresh() as never[];
      for (const { listeners } of changes.length ? mirror.users : []) {
        for (const each of listeners) notifications.push(() => listeners.has(each) && each.listener(changes));
      }
      if (mirror.isNeeded || [...this.#opening].some((spec) => spec.name === name)) continue;
      this.#mirrors.delete(name);
      this.session.connection.poll((remote) => remote.maps.unwatch(mirror.ref)).catch(ignore);
    }
    // A listener may write. Its changes wait, so that every listener hears of them in order.
    if (isNotifying) return;
    for (const notify of notifications) void callSafely(notify, this.session.platform.logError);
    notifications.length = 0;
  }

  catchUp(remote: RemoteSession): Promise<void> {
    this.#parts.clear();
    this.#unacknowledgedBytes = 0;
    const specs = [...this.#mirrors.values()].map(({ ref }) => ref);
    return remote.maps.watch(specs, this.writes.id);
  }

  onEvent(event: EngineEvent): void {
    if (event.type === 'state') this.#apply(event);
    if (event.type !== 'map-part') return;
    const parts = this.#parts.get(event.id) ?? [new Map(), new Map()];
    this.#parts.set(event.id, parts);
    unpack(event.values).forEach((encoded, index) => {
      const version = { encoded, revision: event.revisions[index]! };
      for (const map of parts) map.set(event.keys[index]!, version);
    });
  }

  onReset(error: TopicError): void {
    this.writes.failAll(error);
    for (const mirror of this.#mirrors.values()) {
      mirror.ref.id = '';
      mirror.ephemeral.clear();
      mirror.load();
    }
    this.refresh();
  }

  close(): Promise<unknown> {
    return Promise.all([this.drain(), ...this.#users().map((user) => user.close())]);
  }

  end(error: TopicError): void {
    this.#cancelRestore();
    this.writes.failAll(error);
    for (const user of this.#users()) user.end(error);
    this.refresh();
  }

  #users() {
    return [...this.#mirrors.values()].flatMap(({ users }) => [...users]);
  }

  #find(id: string): Mirror | undefined {
    for (const mirror of this.#mirrors.values()) if (mirror.ref.id === id) return mirror;
    return undefined;
  }

  #apply({ changes, loaded, destroyedIds, receipts, bytes }: StateEvent): void {
    const destroyed = destroyedIds.flatMap((id) => this.#find(id) ?? []);
    for (const change of changes) this.#find(change.id)?.change(change);
    for (const { ref } of destroyed) this.#mirrors.delete(ref.name);
    const reloaded: Mirror[] = [];
    for (const map of loaded) {
      const { name, id } = map;
      const mirror = this.#mirrors.get(name) ?? new Mirror(name);
      Object.assign(mirror.ref, map);
      mirror.load(this.#parts.get(id));
      if (!destroyedIds.includes(id)) this.#mirrors.set(name, mirror);
      else if (this.#mirrors.get(name) === mirror && this.#mirrors.delete(name)) destroyed.push(mirror);
      reloaded.push(mirror);
    }
    this.#parts.clear();
    for (const receipt of receipts) this.writes.takeReceipt(receipt);
    for (const mirror of reloaded) if (!destroyed.includes(mirror)) this.#restoreEphemeral(mirror);
    this.refresh();
    for (const { ref, users } of destroyed) for (const user of users) user.end(destroyedMapError(ref.name));

    if ((this.#unacknowledgedBytes += bytes) < ACKNOWLEDGE_BYTES) return;
    const readBytes = this.#unacknowledgedBytes;
    this.#unacknowledgedBytes = 0;
    this.session.connection.poll((remote) => remote.maps.acknowledge(readBytes)).catch(ignore);
  }

  /** Sets again the keys that went while the session was away, unless somebody has set them since. */
  #restoreEphemeral(mirror: Mirror, isRetry = false): void {
    for (const [key, { version, untilMs }] of mirror.ephemeral) {
      if (mirror.stored.get(key)?.revision === version.revision || mirror.latest.has(key)) continue;
      const expiryMs = untilMs - this.session.platform.now();
      if (mirror.stored.has(key) || expiryMs <= 0) {
        mirror.ephemeral.delete(key);
        continue;
      }
      const traits = { ...version.traits, ...(expiryMs < Infinity && { expiryMs }) };
      this.writes
        .enqueue((plan) => {
          plan.expect(mirror, key, 0);
          plan.put(mirror, key, { ...version, revision: 0, traits });
          return ignore;
        }, true)
        .catch((error: TopicError) => {
          if (hasCode(error, 'CONFLICT') || hasCode(error, 'CLOSED')) return;
          if (hasCode(error, 'QUOTA_EXCEEDED') || hasCode(error, 'STORAGE_FAILED')) this.#restoreLater();
          if (!isRetry) this.session.report(error);
        });
    }
  }

  #restoreLater(): void {
    this.#cancelRestore();
    this.#cancelRestore = this.session.platform.setTimer(() => {
      for (const mirror of this.#mirrors.values()) this.#restoreEphemeral(mirror, true);
    }, RESTORE_RETRY_MS);
  }
}
