import { openMap } from 'tabtopics/state';
import { connect } from 'tabtopics/testing';
// For its reset after each test.
import '../../testing/src/behaviour/tabs.test.support.js';

/** The map `cart`, in each of several sessions. */
export async function openInTabs(count, options) {
  const maps = [];
  while (maps.length < count) maps.push(await openMap(await connect(), 'cart', options));
  return maps;
}

/** Closes the maps' sessions, which stops the engine, and opens the first in a new one. */
export async function reopen(...maps) {
  for (const map of maps) await map.getSession().close();
  return openMap(await connect(), maps[0].name);
}

/** A list that grows by what each call of a listener is given. */
export function heardBy(map) {
  const heard = [];
  map.subscribe((changes) => heard.push(changes));
  return heard;
}
