// A tab only calls and the engine only answers, yet each would carry both halves of Comlink: its handler for passing
// proxies, which tabtopics never does, refers to both. So that handler goes, and the engine gets a copy of its own.
const COMLINK_FILE = /[\\/]comlink\.mjs(\?engine)?$/;
const PROXY_HANDLER = '["proxy", proxyTransferHandler],';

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
      handler(code) {
        if (!code.includes(PROXY_HANDLER)) this.error(`Comlink no longer holds ${PROXY_HANDLER}`);
        return { code: code.replace(PROXY_HANDLER, ''), map: null };
      },
    },
  };
}
