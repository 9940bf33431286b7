// A leader is the owner of a group's only channel, and its term is that channel's lease.
import { ELECTIONS_TOPIC, groupsOf } from '../state/topic.ts';
import type { Candidacy, LeaderInfo, Lease } from '../wire/index.ts';
import type { WriteTransaction } from '../writer/write-transaction.ts';
import { ensureGroup } from './groups.ts';
import { rebalance } from './membership.ts';
import { openTopic } from './topics.ts';

/** A channel goes to a member that has pinned it, if any has, and otherwise stays where it is. */
export async function stand(
  tx: WriteTransaction,
  sessionId: string,
  { id, name, topic, timeoutMs, isPreferred }: Candidacy,
): Promise<Pick<Lease, 'topic' | 'readerId'>> {
  // As a topic in memory it gets a higher base from each engine, and so higher terms.
  const spec = { name: ELECTIONS_TOPIC, settings: { durability: 'none' } as const, groups: [], defaultChannelCount: 1 };
  const draft = topic ? tx.require(topic) : await openTopic(tx, spec);
  const { needsSpace } = draft;
  const group = draft.editReader(ensureGroup(tx, draft, { name }), 'always');
  // An election has no values to lose, so one that a full disk has removed is made again without space.
  if (!topic) draft.needsSpace = needsSpace;
  const member = { id, sessionId, timeoutMs, pinned: isPreferred ? [0] : undefined };
  group.members = [...group.members.filter((other) => other.id !== id), member];
  rebalance(draft, group);
  return { topic: { name: draft.record.name, id: draft.record.id }, readerId: group.id };
}

/** An election that stands in a topic of its own goes by that topic's name. */
export function listLeaders(tx: WriteTransaction): LeaderInfo[] {
  const leaders: LeaderInfo[] = [];
  for (const topic of tx.topics()) {
    for (const { name: groupName, members, owners, leases } of groupsOf(topic)) {
      const leader = members.find(({ id }) => id === owners[0]);
      if (!leader || !members.some(({ timeoutMs }) => timeoutMs)) continue;
      const name = topic.record.name === ELECTIONS_TOPIC ? groupName : topic.record.name;
      leaders.push({ name, sessionId: leader.sessionId, term: leases[0]!, candidates: members.length });
    }
  }
  return leaders.sort((a, b) => (a.name < b.name ? -1 : 1));
}
