// Rolldown keeps every import of an entry module, used or not. Behind a facade, the tab's entry and its import.meta
// stay out of a service worker that imports `tabtopics/outbox`.
const SUFFIX = '.facade.js';

export const facadeOf = (source) => source + SUFFIX;

/** @returns {import('vite').Plugin} */
export function entryFacades() {
  return {
    name: 'entry-facades',
    enforce: 'pre',
    resolveId: (id) => (id.endsWith(SUFFIX) ? id : null),
    load: (id) => (id.endsWith(SUFFIX) ? `export * from ${JSON.stringify(id.slice(0, -SUFFIX.length))};` : null),
  };
}
