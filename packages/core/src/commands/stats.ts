import type { WriteTransaction } from '../writer/write-transaction.ts';
import type { GroupRecord } from '../state/records.ts';
import { channelLog, groupsOf, held, remainingFor, type Topic } from '../state/topic.ts';
import { range, sum, type GroupStats, type Stats, type TopicStats } from '../wire/index.ts';
import { listTopics, requireRetained } from './topics.ts';

export async function getStats(tx: WriteTransaction): Promise<Stats> {
  const topics: TopicStats[] = [];
  for (const topic of listTopics(tx)) {
    topics.push(topicStats(held(topic, 'offset') > 0 ? await requireRetained(tx, topic.record) : topic));
  }
  return { bytes: sum(topics.map(({ bytes }) => bytes)), topics };
}

export function lagByChannel(topic: Topic, group: GroupRecord): number[] {
  return range(topic.record.settings.channelCount).map((channel) => remainingFor(topic, group, channel));
}

function topicStats(topic: Topic): TopicStats {
  const { name, settings } = topic.record;
  // Only binary units include the contents of Blobs.
  const size = settings.elementCalculator === 'binary' ? 'units' : 'bytes';
  const groups = groupsOf(topic).sort((a, b) => (a.name < b.name ? -1 : 1));
  return {
    name,
    config: settings,
    messages: held(topic, 'offset'),
    bytes: held(topic, size),
    units: held(topic, 'units'),
    directSubscribers: topic.readers.size - groups.length,
    channels: range(settings.channelCount).map((channel) => {
      const { head, tail } = channelLog(topic, channel);
      const messages = tail.offset - head.offset;
      return { channel, messages, bytes: tail[size] - head[size], pages: messages && tail.page - head.page + 1 };
    }),
    groups: groups.map((group) => groupStats(topic, group)),
  };
}

function groupStats(topic: Topic, group: GroupRecord): GroupStats {
  const channels = range(topic.record.settings.channelCount);
  const lags = lagByChannel(topic, group);
  return {
    name: group.name,
    lag: sum(lags),
    lagByChannel: lags,
    members: group.members.map(({ id, sessionId }) => ({
      id,
      sessionId,
      channels: channels.filter((channel) => group.owners[channel] === id),
    })),
    owners: channels.map((channel) => group.owners[channel] ?? null),
  };
}
