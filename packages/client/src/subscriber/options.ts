import * as v from '@tabtopics/common/checks';
import { TopicError, compileExtractor, snapshot, type SubscriberSpec } from '@tabtopics/core/wire';
import type { TopicContext } from '../shared/context.ts';
import type { SubscriberOptions } from './types.ts';

/** The functions that run in the tab. */
export interface LocalSelection {
  filter?: (value: unknown) => unknown;
  convert?: (value: unknown) => unknown;
}

/** An option for the outbox alone. See `Member` in the engine's records. */
export const CLAIMS_VALUES = Symbol.for('tabtopics.claimsValues');

export const checkSubscriberOptions = v.options({
  group: v.checkName,
  filter: v.orFunction(v.checkFilter),
  convert: v.orFunction(v.checkExtractor),
  completeOnEmpty: v.checkBoolean,
  channels: v.rule('an array of one or more channels', (channels) => Array.isArray(channels) && channels.length > 0),
  onChannelsAssigned: v.checkFunction,
  onChannelsRevoked: v.checkFunction,
  onChannelsLost: v.checkFunction,
});

export const checkReceiveOptions = v.options({ signal: v.checkSignal });

export const checkConsumeOptions = v.options({
  concurrency: v.checkCount,
  retry: v.checkRetry,
  deadLetter: v.checkName,
  countInterruptions: v.checkBoolean,
  onError: v.checkFunction,
});

/** Divides the options between the engine, which runs data, and the tab, which runs functions. */
export function splitOptions(
  topic: TopicContext,
  options: SubscriberOptions<unknown>,
): { spec: SubscriberSpec; local: LocalSelection } {
  const { group, filter, convert, channels } = options;
  for (const channel of channels ?? []) topic.checkChannel(channel);
  const spec: SubscriberSpec = { topic: topic.ref, group, channels: channels && [...new Set(channels)] };
  if (CLAIMS_VALUES in options) spec.claimsValues = true;
  const local: LocalSelection = {};

  if (typeof filter !== 'function') spec.filter = snapshot(filter);
  else if (group === undefined) local.filter = filter as LocalSelection['filter'];
  else {
    const message =
      "a group's filter cannot be a function: it is stored and shared by every member, " +
      'or what one member dropped would be lost to the rest. Use a query object.';
    throw new TopicError('INVALID_ARGUMENT', topic.label(message));
  }

  if (typeof convert === 'function') local.convert = convert;
  // The filter must see the unconverted value, so an extractor follows it into the tab.
  else if (local.filter && convert !== undefined) local.convert = compileExtractor(convert);
  else spec.convert = snapshot(convert);
  return { spec, local };
}
