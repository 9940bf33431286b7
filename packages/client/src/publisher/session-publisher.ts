import { CLOSE_TIMEOUT_MS } from '@tabtopics/common/lifetime';
import { Shapes, ignore, type TopicError } from '@tabtopics/core/wire';
import type { ResolvedConfig } from '../shared/topic-config.ts';
import type { TopicContext } from '../shared/context.ts';
import { PublisherBacklog } from './publisher-backlog.ts';
import { createEntry } from './entry.ts';
import { SendQueue, type PublisherContext } from './send-queue.ts';

/** Past this, mappings are applied a second time. */
const MAX_MAPPED_NAMES = 4096;

/** What is behind `session.publish`. One send queue serves all names, which keeps the order across them. */
export class SessionPublisher {
  readonly #session: PublisherContext;
  readonly #backlog: PublisherBacklog;
  /** Names whose mapping has been applied. Applying it again would undo settings given since. */
  readonly #mappedNames = new Set<string>();
  readonly #shapes = new Shapes();
  #lastTarget: ResolvedConfig | undefined;

  constructor(session: PublisherContext) {
    this.#session = session;
    const queue = new SendQueue(session, {
      // Waiting for room in one topic would hold up every other name.
      failOnFull: true,
      readReceipt: ({ copies }, { name }) => {
        if (this.#mappedNames.size >= MAX_MAPPED_NAMES) this.#mappedNames.clear();
        this.#mappedNames.add(name);
        return () => copies;
      },
      isMappingDue: (name) => !this.#mappedNames.has(name),
    });
    this.#backlog = new PublisherBacklog(session.platform, queue, ignore);
  }

  /** `topic` is the session's open handle of that name. Throws if the value is refused. */
  publish(name: string, topic: TopicContext | undefined, value: unknown): Promise<number> {
    const { mappings, platform } = this.#session;
    if (this.#lastTarget?.spec.name !== name) this.#lastTarget = mappings.resolve(name);
    if (topic) this.#mappedNames.add(name);
    const isCustom = !topic || topic.settings.elementCalculator === 'custom';
    const calculator = isCustom ? (topic ?? this.#lastTarget).calculator : undefined;
    const orderKey = topic?.threadChannel ?? platform.threadKey;
    const entry = createEntry(this.#lastTarget.spec, value, this.#shapes, orderKey, calculator);
    return this.#backlog.add(entry) as Promise<number>;
  }

  async drain(): Promise<void> {
    await this.#backlog.flow.drain(CLOSE_TIMEOUT_MS);
  }

  close(error: TopicError): void {
    this.#backlog.close(error);
  }
}
