import { lifetimeOf } from '@tabtopics/common/resource';
import { destroyedError } from '@tabtopics/core/wire';
import type { EngineEvent, RemoteSession, TopicError, TopicInfo } from '@tabtopics/core/wire';
import type { TopicContext } from '../shared/context.ts';
import type { FullContext } from './context.ts';
import { TopicHandle } from './topic.ts';
import type { NamedTopic, Session } from './types.ts';
import type { TopicConfig } from '../shared/types.ts';

type TopicEvent = Extract<EngineEvent, { type: 'topic' | 'topic-destroyed' }>;

const { contextOf } = TopicHandle;

/** A session's topic handles, kept in step with the engine. */
export class OpenTopics {
  readonly #service: Session;
  readonly #session: FullContext;
  /** By name, every handle that has not ended. */
  readonly #handles = new Map<string, TopicHandle<unknown>[]>();
  readonly #shared = new Map<string, TopicHandle<unknown>>();
  readonly #openings = new Set<TopicEvent[]>();

  constructor(service: Session, session: FullContext) {
    this.#service = service;
    this.#session = session;
  }

  /** The handle that `getTopic` gives, if there is an active one. */
  find(name: string): TopicContext<NamedTopic<unknown>> | undefined {
    const handle = this.#shared.get(name);
    return handle?.isActive() ? contextOf(handle) : undefined;
  }

  async open(name: string, config: TopicConfig | undefined): Promise<TopicContext<NamedTopic<unknown>>> {
    const known = this.find(name);
    if (known && !known.isDoomed && config === undefined) return known;
    // The mapping was applied when the handle was opened. Applying it again would undo settings given since.
    const { mappings } = this.#session;
    const isMapped = !known || known.isDoomed;
    const { spec, calculator } = mappings.resolve(name, config, isMapped);
    const given = isMapped ? mappings.resolve(name, config, false).spec : undefined;
    return this.#describe(
      this.#session.connection.call((remote) => remote.openTopic(spec, given)),
      (info) => {
        if (this.find(name)?.ref.id !== info.id) this.#shared.set(name, this.#add(info));
        const topic = this.find(name)!;
        topic.calculator = calculator ?? topic.calculator;
        return topic;
      },
    );
  }

  openExisting(name: string): Promise<TopicHandle<unknown> | undefined> {
    return this.#describe(
      this.#session.connection.call((remote) => remote.findTopic(name)),
      (info) => (info ? this.#add(info) : undefined),
    );
  }

  onEvent(event: TopicEvent): void {
    for (const events of this.#openings) events.push(event);
    this.#apply(event);
  }

  async resume(remote: RemoteSession): Promise<void> {
    // Their calls will be sent again, and the replies will be newer than these events.
    for (const events of this.#openings) events.length = 0;
    const refs = this.#all().map((handle) => contextOf(handle).ref);
    if (!refs.length) return;
    await this.#describe(remote.describeTopics(refs), (infos) =>
      infos.forEach((topic, index) =>
        this.#apply(topic ? { type: 'topic', topic } : { type: 'topic-destroyed', topic: refs[index]! }),
      ),
    );
  }

  async close(): Promise<void> {
    await Promise.all(this.#all().map((handle) => handle.close()));
  }

  end(error: TopicError): void {
    for (const handle of this.#all()) lifetimeOf(handle).end(error);
  }

  /** An event can overtake the reply that it follows, so those that come meanwhile are applied again after it. */
  async #describe<R, T>(reply: Promise<R>, use: (reply: R) => T): Promise<T> {
    const events: TopicEvent[] = [];
    this.#openings.add(events);
    try {
      const result = use(await reply);
      for (const event of events) this.#apply(event);
      return result;
    } finally {
      this.#openings.delete(events);
    }
  }

  #all(): TopicHandle<unknown>[] {
    return [...this.#handles.values()].flat();
  }

  #add(info: TopicInfo): TopicHandle<unknown> {
    const { name } = info;
    const threadChannel = this.#session.platform.threadKey % info.settings.channelCount;
    const handle = new TopicHandle(this.#service, this.#session, info, threadChannel);
    this.#handles.set(name, [...(this.#handles.get(name) ?? []), handle]);
    handle.onClose(() => {
      const rest = this.#handles.get(name)!.filter((other) => other !== handle);
      if (rest.length) this.#handles.set(name, rest);
      else this.#handles.delete(name);
      if (this.#shared.get(name) === handle) this.#shared.delete(name);
    });
    return handle;
  }

  #apply(event: TopicEvent): void {
    for (const handle of this.#handles.get(event.topic.name) ?? []) {
      const topic = contextOf(handle);
      if (topic.ref.id !== event.topic.id) continue;
      if (event.type === 'topic') topic.settings = event.topic.settings;
      else lifetimeOf(handle).end(destroyedError(topic.ref.name));
    }
    for (const subscriber of this.#session.subscribers.values()) subscriber.onSettings();
  }
}
