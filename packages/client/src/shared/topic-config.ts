import * as v from '@tabtopics/common/checks';
import {
  DEFAULT_CHANNEL_COUNT,
  isRecord,
  snapshot,
  type GroupSpec,
  type TopicSettings,
  type TopicSpec,
} from '@tabtopics/core/wire';
import type { TopicConfig } from './types.ts';

const SELECTION_CHECKS = { filter: v.checkFilter, convert: v.checkExtractor };
export const checkGroupOptions = v.options(SELECTION_CHECKS);
const checkGroupSpec = v.options({ name: v.checkName, ...SELECTION_CHECKS });

export const checkTopicConfig = v.options({
  channelCount: v.checkChannelCount,
  subscriberGroups: v.arrayOf((group, label) => {
    v.checkName(isRecord(group) ? group.name : group, `${label}.name`);
    if (isRecord(group)) checkGroupSpec(group, label);
  }),
  pageCapacity: v.checkPositive,
  elementCalculator: v.orFunction(v.oneOf('binary', 'fixed')),
  capacity: v.checkPositive,
  expiryMs: v.checkPositive,
  retainConsumed: v.checkBoolean,
  durability: v.oneOf('strict', 'relaxed', 'none'),
  subscriberTimeoutMs: v.checkPositive,
  allowUnownedCommits: v.checkBoolean,
});

function givenIn(config: TopicConfig = {}): TopicConfig {
  return Object.fromEntries(Object.entries(config).filter(([, value]) => value !== undefined));
}

export interface ResolvedConfig {
  spec: TopicSpec;
  calculator?: (value: unknown) => number;
}

/** A session's static mapping from topic names to config. */
export class TopicMappings {
  /** Longest first. */
  readonly #mappings: [string, TopicConfig][];
  readonly #defaultChannelCount: number;

  constructor(topics: Record<string, TopicConfig> = {}, defaultChannelCount = DEFAULT_CHANNEL_COUNT) {
    this.#mappings = Object.entries(topics).sort(([a], [b]) => b.length - a.length);
    this.#defaultChannelCount = defaultChannelCount;
  }

  /** What is given here goes over the mapping, setting by setting. */
  resolve(name: string, given?: TopicConfig, isMapped = true): ResolvedConfig {
    const mapping =
      this.#mappings.find(([key]) => key === name) ??
      this.#mappings.find(([key]) => key.endsWith('*') && name.startsWith(key.slice(0, -1)));
    const { subscriberGroups = [], ...config } = { ...givenIn(isMapped ? mapping?.[1] : undefined), ...givenIn(given) };
    const calculator = typeof config.elementCalculator === 'function' ? config.elementCalculator : undefined;
    const settings = { ...config, ...(calculator && { elementCalculator: 'custom' }) } as Partial<TopicSettings>;
    const groups = subscriberGroups.map((group): GroupSpec => (typeof group === 'string' ? { name: group } : group));
    const spec = { name, settings, groups: snapshot(groups), defaultChannelCount: this.#defaultChannelCount };
    return { spec, calculator };
  }
}
