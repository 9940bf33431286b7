import { CLOSE_TIMEOUT_MS } from '@tabtopics/common/lifetime';
import { Shapes, ignore, type TopicError } from '@tabtopics/core/wire';
import type { ResolvedConfig } from '../shared/topic-config.ts';
import type { TopicContext } from '../shared/context.ts';
import { Account } from './account.ts';
import { createEntry } from './entry.ts';
import { Outflow, type PublisherContext } from './outflow.ts';

/** Past this, mappings are applied a second time. */
const MAX_MAPPED_NAMES = 4096;

/** What is behind `session.publish`. One outflow serves all names, which keeps the order across them. */
export class SessionPublisher {
  readonly #session: PublisherContext;
  readonly #account: Account;
  /** Names whose mapping has been applied. Applying it again would undo settings given since. */
  readonly #mappedNames = new Set<string>();
  readonly #shapes = new Shapes();
  #lastTarget: ResolvedConfig | undefined;

  constructor(session: PublisherContext) {
    this.#session = session;
    const outflow = new Outflow(session, {
      // Waiting for room in one topic would hold up every other name.
      failOnFull: true,
      readReceipt: ({ copies }, { name }) => {
        if (this.#mappedNames.size >= MAX_MAPPED_NAMES) this.#mappedNames.clear();
        this.#mappedNames.add(name);
        return () => copies;
      },
      isMappingDue: (name) => !this.#mappedNames.has(name),
    });
    this.#account = new Account(session.platform, outflow, ignore);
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
    return this.#account.add(entry) as Promise<number>;
  }

  async drain(): Promise<void> {
    await this.#account.backlog.drain(CLOSE_TIMEOUT_MS);
  }

  close(error: TopicError): void {
    this.#account.close(error);
  }
}
