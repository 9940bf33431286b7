import { applyMapping, changeSettings } from '../commands/config.ts';
import { destroyGroup, ensureGroup } from '../commands/groups.ts';
import { removeDirectReaders } from '../commands/membership.ts';
import { publish } from '../commands/publish.ts';
import { noteConnection } from '../commands/sessions.ts';
import { getStats, lagByChannel } from '../commands/stats.ts';
import { clearTopic, destroyTopic, listTopics, openTopic, requireRetained } from '../commands/topics.ts';
import { makeRoom } from '../log/retention.ts';
import { cursorOf, groupsOf, isFull, requireGroup } from '../state/topic.ts';
import { MIB, ignore, sum, type BrowseRequest, type RemotePublisher, type RemoteSession } from '../wire/index.ts';
import type { Connection } from './connection.ts';
import type { Services } from './services.ts';
import { createRemoteElections, createRemoteMaps, receiveStateBatch } from './state-endpoint.ts';
import type { StoredReader } from './stored-reader.ts';
import { SubscriberEndpoint } from './subscriber-endpoint.ts';

const MAX_BROWSE_BYTES = 4 * MIB;

/** An object whose properties come into being when asked for, so that a path needs no call to set it up. */
function byId<T>(find: (id: string) => T): Record<string, T> {
  return new Proxy({}, { get: (_, id) => find(String(id)) });
}

/** What one session can call. */
export function createRemoteSession(connection: Connection, services: Services): RemoteSession {
  const { sessionId } = connection;
  const { presence, liveness, subscriptions, stored } = services;
  const subscribers = new Map<string, SubscriberEndpoint>();
  return {
    publishers: byId((id) => createRemotePublisher(connection, services, id)),
    subscribers: byId((id) => subscribers.get(id) ?? new SubscriberEndpoint(connection, services, id, subscribers)),
    maps: createRemoteMaps(connection, services),
    elections: createRemoteElections(connection, services),

    openTopic: (spec, given) =>
      connection.run(async (tx) => {
        const mapped = given && tx.find(spec.name);
        if (mapped) await applyMapping(tx, mapped, sessionId, spec, given);
        return (mapped ?? (await openTopic(tx, spec))).record;
      }),
    findTopic: (name) => connection.run((tx) => tx.find(name)?.record ?? null),
    growTopic: (ref, channelCount) => connection.run((tx) => changeSettings(tx, tx.require(ref), { channelCount })),
    describeTopics: (refs) =>
      connection.run((tx) => {
        const records = new Map(tx.topics().map(({ record }) => [record.id, record]));
        return refs.map(({ id }) => records.get(id) ?? null);
      }),
    destroyTopic: (ref) => connection.run((tx) => destroyTopic(tx, ref)),
    clearTopic: (ref, cursors) => connection.run((tx) => clearTopic(tx, ref, cursors)),
    getTopicNames: () => connection.run((tx) => listTopics(tx).map(({ record }) => record.name)),

    ensureGroup: (ref, group) => connection.run((tx) => void ensureGroup(tx, tx.require(ref), group)),
    destroyGroup: (ref, name) => connection.run((tx) => destroyGroup(tx, tx.require(ref), name)),
    getGroupNames: (ref) =>
      connection.run((tx) =>
        groupsOf(tx.require(ref))
          .map(({ name }) => name)
          .sort(),
      ),
    getRemaining: (ref, name) =>
      connection.run(async (tx) => {
        const draft = await requireRetained(tx, ref);
        return lagByChannel(draft, requireGroup(draft, name));
      }),
    browse: (request) => browse(connection, stored, request),
    getStats: () => connection.run(getStats),

    changeSubscription: async (change) => {
      subscriptions.change(connection, change);
      // The transaction under way may have matched the old names, so its messages go before this reply.
      await connection.run(ignore);
    },
    acknowledgeMessages: async (bytes) => subscriptions.acknowledge(connection, bytes),
    keepSubscribers: (ids) => connection.run((tx) => removeDirectReaders(tx, sessionId, ids)),
    answerProbe: async (subscriberIds) => liveness.noteAnswer(sessionId, subscriberIds),
    ping: async () => {},
    carryOutWills(journals) {
      presence.noteJournals(connection, journals).catch(ignore);
      return services.journals.replayBrought(journals);
    },
    park: (mayReturn) => presence.suspend(connection, mayReturn),
    close: () => presence.dismiss(connection),
  };
}

function createRemotePublisher(connection: Connection, services: Services, id: string): RemotePublisher {
  const { stored, roomWatchers } = services;
  return {
    publish(batch) {
      if (!batch.topic) return receiveStateBatch(connection, services, id, batch);
      const source = { publisherId: id, topicName: batch.topic.name, bytes: sum(batch.sizes) };
      return connection.run((tx) => publish(tx, id, connection, batch), source);
    },
    async awaitRoom(ref) {
      await connection.run((tx) => makeRoom(tx, tx.require(ref)));
      const isStillFull = isFull(stored.require(ref));
      if (isStillFull) await connection.wait(id, roomWatchers, ref.name);
    },
    async close() {
      // The session's unload journal may name this publisher. The record goes with the session, or when the call comes again.
      if (connection.isMuted) return;
      await connection.run((tx) => {
        noteConnection(tx, connection);
        tx.removeSessionRecord(id);
      });
      connection.endWait(id);
    },
  };
}

async function browse(
  connection: Connection,
  stored: StoredReader,
  request: BrowseRequest,
): ReturnType<RemoteSession['browse']> {
  const { topic: ref, channel, max } = request;
  await connection.run((tx) => requireRetained(tx, ref));
  const topic = stored.require(ref);
  const group = request.group === undefined ? undefined : requireGroup(topic, request.group);
  const from = Math.max(request.from, group ? cursorOf(topic, group, channel) : 0);
  const { read } = await stored.read(topic, { channel, from, maxBytes: MAX_BROWSE_BYTES, maxValues: max });
  return { chunks: read.chunks, attempt: group?.attempts[channel] };
}
