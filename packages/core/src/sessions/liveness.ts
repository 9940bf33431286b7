import { TIMED_OUT, leave } from '../commands/membership.ts';
import type { Catalog } from '../state/catalog.ts';
import type { Member } from '../state/records.ts';
import { groupsOf, isFull, type Topic } from '../state/topic.ts';
import { ignore, type Cancel, type Runtime } from '../wire/index.ts';
import type { Writer } from '../writer/writer.ts';
import type { Presence } from './presence.ts';

/** A tab that answers nothing for this long is hung, however patient its topic is with idle members. */
const MAX_SILENCE_MS = 30_000;
const MIN_TICK_MS = 10;
const MAX_TICK_MS = 5000;
const TICKS_PER_TIMEOUT = 4;

/** The sessions whose direct subscribers may be what keeps a topic full. */
function sessionsInTheWay(topic: Topic): string[] {
  if (topic.record.settings.retainConsumed || !isFull(topic)) return [];
  return [...topic.readers.values()].flatMap((reader) => (reader.kind === 'direct' ? [reader.sessionId] : []));
}

function tickFor(topic: Topic): number {
  if (!groupsOf(topic).some(({ members }) => members.length) && !sessionsInTheWay(topic).length) return Infinity;
  const { subscriberTimeoutMs } = topic.record.settings;
  const timeoutsMs = groupsOf(topic).flatMap(({ members }) => members.flatMap(({ timeoutMs }) => timeoutMs ?? []));
  return Math.max(MIN_TICK_MS, Math.min(Math.min(subscriberTimeoutMs, ...timeoutsMs) / TICKS_PER_TIMEOUT, MAX_TICK_MS));
}

/**
 * Times members out, and finds hung tabs that hold up a full topic. The engine asks and a tab answers from its message
 * handler, so a hidden tab's slow timers do not matter. Time is counted in ticks and never read from the clock, so
 * neither does a sleeping laptop or a clock change.
 */
export class Liveness {
  readonly #catalog: Catalog;
  readonly #writer: Writer;
  readonly #runtime: Runtime;
  readonly #presence: Presence;
  /** By member id. */
  #idleMs = new Map<string, number>();
  /** By session id, for those with a probe unanswered. */
  #silentMs = new Map<string, number>();
  /** The last engine's members that are not back yet. One may have closed on a disk too full to record it. */
  readonly #inherited: Set<string>;
  #timer: { tickMs: number; cancel: Cancel } | undefined;

  constructor(catalog: Catalog, writer: Writer, runtime: Runtime, presence: Presence) {
    this.#catalog = catalog;
    this.#writer = writer;
    this.#runtime = runtime;
    this.#presence = presence;
    const groups = [...catalog.topics.values()].flatMap(groupsOf);
    this.#inherited = new Set(groups.flatMap(({ members }) => members.map(({ id }) => id)));
  }

  /** Makes sure that ticks come often enough for this topic. There are none while no topic has anybody to ask. */
  cover(topic: Topic): void {
    const tickMs = tickFor(topic);
    if (tickMs >= (this.#timer?.tickMs ?? Infinity)) return;
    this.#timer?.cancel();
    this.#timer = { tickMs, cancel: this.#runtime.setTimer(() => this.#tick(tickMs), tickMs) };
  }

  noteAnswer(sessionId: string, activeMemberIds: string[]): void {
    this.#silentMs.delete(sessionId);
    this.#presence.setHung(sessionId, false);
    for (const id of activeMemberIds) {
      this.#idleMs.delete(id);
      this.#inherited.delete(id);
    }
  }

  #tick(tickMs: number): void {
    this.#timer = undefined;
    const idleMs = new Map<string, number>();
    const silentMs = new Map<string, number>();
    // The first tick that sees a member or a probe counts for nothing, since either may be only just there.
    const counted = (earlier: Map<string, number>, id: string) => (earlier.get(id) ?? -tickMs) + tickMs;

    for (const topic of this.#catalog.topics.values()) {
      const timeoutMs = topic.record.settings.subscriberTimeoutMs;
      for (const group of groupsOf(topic)) {
        for (const member of group.members) {
          const idle = counted(this.#idleMs, member.id);
          const silent = counted(this.#silentMs, member.sessionId);
          idleMs.set(member.id, idle);
          silentMs.set(member.sessionId, silent);
          const isInherited = this.#inherited.has(member.id);
          const absent = isInherited ? idle : silent;
          const isLate = member.timeoutMs ? absent >= member.timeoutMs : idle >= timeoutMs;
          const isGone = (isInherited || !member.timeoutMs) && absent >= MAX_SILENCE_MS;
          if (isLate || isGone) this.#evict(topic, group.id, member);
        }
      }
      for (const sessionId of sessionsInTheWay(topic)) {
        const silent = counted(this.#silentMs, sessionId);
        silentMs.set(sessionId, silent);
        if (silent >= Math.min(timeoutMs, MAX_SILENCE_MS)) this.#presence.setHung(sessionId, true);
      }
      this.cover(topic);
    }

    const unasked = [...silentMs.keys()].filter((sessionId) => !this.#silentMs.has(sessionId));
    this.#idleMs = idleMs;
    this.#silentMs = silentMs;
    for (const sessionId of unasked) this.#presence.emit({ type: 'probe' }, sessionId);
  }

  #evict(topic: Topic, groupId: string, { id, sessionId }: Member): void {
    // Should this fail, the next tick tries again.
    this.#writer
      .run((tx) => {
        const draft = tx.require(topic.record);
        const group = draft.readers.get(groupId);
        if (group?.kind !== 'group' || !group.members.some((member) => member.id === id)) return;
        leave(draft, group, (member) => member.id === id, false);
        tx.emit({ type: 'assignment', subscriberId: id, assignment: TIMED_OUT }, sessionId);
      })
      .catch(ignore);
  }
}
