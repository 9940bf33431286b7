type Owner = string | null | undefined;

interface Member {
  id: string;
  pinned?: readonly number[];
}

/** Channels that may go to the same members. */
interface Pool {
  channels: number[];
  memberIds: string[];
}

/**
 * Returns each channel's owner. A pinned channel goes to a member that pinned it, and the others to members without
 * pins. Channels with the same candidates are spread evenly over them, moving as few as possible from `current`.
 *
 * The answer stays the same while its moves are under way, whether a moving channel is listed under its old owner,
 * its new one or none. The order of `members` does not matter.
 */
export function assignChannels(
  channelCount: number,
  members: readonly Member[],
  current: readonly Owner[],
): (string | null)[] {
  const owners = new Array<string | null>(channelCount).fill(null);
  const loads = new Map<string, number>();
  const loadOf = (id: string) => loads.get(id) ?? 0;

  for (const { channels, memberIds } of findPools(channelCount, members)) {
    // Where pins overlap, a spare channel goes to the member that earlier pools gave least.
    memberIds.sort((a, b) => loadOf(a) - loadOf(b));
    for (const [channel, id] of spread(channels, memberIds, current)) {
      owners[channel] = id;
      loads.set(id, loadOf(id) + 1);
    }
  }
  return owners;
}

/** Pools with the least choice come first. Channels that nobody can own are in none. */
function findPools(channelCount: number, members: readonly Member[]): Pool[] {
  const sorted = [...members].sort((a, b) => (a.id < b.id ? -1 : 1));
  const unpinnedIds = sorted.filter(({ pinned }) => !pinned?.length).map(({ id }) => id);
  const pinners = Array.from({ length: channelCount }, (): string[] => []);
  for (const { id, pinned } of sorted) {
    for (const channel of new Set(pinned)) pinners[channel]?.push(id);
  }

  const pools = new Map<string, Pool>();
  pinners.forEach((ids, channel) => {
    const key = JSON.stringify(ids);
    const pool = pools.get(key) ?? { channels: [], memberIds: ids.length > 0 ? ids : unpinnedIds };
    pool.channels.push(channel);
    pools.set(key, pool);
  });
  return [...pools.values()]
    .filter(({ memberIds }) => memberIds.length > 0)
    .sort((a, b) => a.memberIds.length - b.memberIds.length);
}

function spread(channels: number[], memberIds: string[], current: readonly Owner[]): Map<number, string> {
  const holdings = new Map<Owner, number[]>(memberIds.map((id) => [id, []]));
  for (const channel of channels) holdings.get(current[channel])?.push(channel);
  const heldBy = (id: string) => holdings.get(id) ?? [];

  // A larger share saves a move when it goes to a member that already holds that many. Ranking by how many more it
  // holds would change the answer as moves are carried out.
  const share = Math.floor(channels.length / memberIds.length);
  const holdsMore = (id: string) => heldBy(id).length > share;
  const ranked = [...memberIds.filter(holdsMore), ...memberIds.filter((id) => !holdsMore(id))];
  const withLargerShare = new Set(ranked.slice(0, channels.length % memberIds.length));

  const owners = new Map<number, string>();
  const vacancies: string[] = [];
  for (const id of memberIds) {
    const quota = withLargerShare.has(id) ? share + 1 : share;
    const kept = heldBy(id).slice(0, quota);
    for (const channel of kept) owners.set(channel, id);
    for (let count = kept.length; count < quota; count++) vacancies.push(id);
  }

  const moving = channels.filter((channel) => !owners.has(channel));
  for (const channel of moving) {
    const id = vacancies.shift();
    if (id !== undefined) owners.set(channel, id);
  }
  return owners;
}
