// A tab only calls and the engine only answers, yet each would carry both halves of Comlink: its handler for passing
// proxies, which tabtopics never does, refers to both. So that handler goes, and the engine gets a copy of its own.
const COMLINK_FILE = /[\\/]comlink\.mjs(\?engine)?$/;
const PROXY_HANDLER = '["proxy", proxyTransferHandler],';
/** It runs as the module loads, which would keep some of the caller's half in the engine. */
const FINALIZER_TEST = '"FinalizationRegistry" in globalThis';

/** @returns {import('vite').Plugin} */
export function halveComlink() {
  return {
    name: 'halve-comlink',
    enforce: 'pre',
    resolveId: {
      filter: { id: /^comlink$/ },
      async handler(id, importer) {
        return /packages[\\/]worker[\\/]/.test(importer) ? `${(await this.resolve(id, importer)).id}?engine` : null;
      },
    },
    transform: {
      filter: { id: COMLINK_FILE },
      handler(code, id) {
        for (const text of [PROXY_HANDLER, FINALIZER_TEST]) {
          if (!code.includes(text)) this.error(`Comlink no longer holds ${text}`);
        }
        const halved = code.replace(PROXY_HANDLER, '');
        return { code: id.endsWith('?engine') ? halved.replace(FINALIZER_TEST, 'false') : halved, map: null };
      },
    },
  };
}
