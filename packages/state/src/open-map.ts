import { contextOf } from '@tabtopics/client/extension';
import * as v from '@tabtopics/common/checks';
import type { Session } from 'tabtopics';
import { SessionState } from './session-state.ts';
import { MapHandle } from './shared-map.ts';
import type { MapInfo, MapOptions, SharedMap } from './types.ts';

const checkMapOptions = v.options({ durability: v.oneOf('strict', 'relaxed', 'none') });

/** Opens a map that every tab shares, creating it if need be. It holds what is stored when this resolves. */
export async function openMap<V = unknown>(
  session: Session,
  name: string,
  options?: MapOptions,
): Promise<SharedMap<V>> {
  const state = SessionState.of(session, 'openMap');
  v.checkName(name, 'A map name');
  checkMapOptions(options, `Map "${name}": options`);
  const spec = { name, durability: options?.durability };
  return (await state.open(spec, (mirror) => new MapHandle<V>(session, state, mirror)))!;
}

/** Like `openMap`, but resolves to `undefined` rather than create the map. */
export async function findMap<V = unknown>(session: Session, name: string): Promise<SharedMap<V> | undefined> {
  const state = SessionState.of(session, 'findMap');
  v.checkName(name, 'A map name');
  return state.open({ name, mustExist: true }, (mirror) => new MapHandle<V>(session, state, mirror));
}

/** The stored maps, by name. */
export async function listMaps(session: Session): Promise<MapInfo[]> {
  return contextOf(session, 'listMaps').connection.call((remote) => remote.maps.list());
}
