// Users' bundlers find the worker file by matching this text, comment included. A minifier drops the comment and
// changes the quotes, so the expression crosses it as a placeholder.
export const WORKER_EXPRESSION = "new SharedWorker(new URL('./worker.js', import.meta.url), /* @vite-ignore */ ";

const IN_SOURCE = /new SharedWorker\(\s*new URL\('\.\/worker\.js', import\.meta\.url\),\s*\/\* @vite-ignore \*\/ ?/g;

// As long as the text that replaces it, so that the source map's columns stay right.
const PLACEHOLDER = `${'new __SHARED_WORKER'.padEnd(WORKER_EXPRESSION.length - 1, '_')}(`;

/** @returns {import('vite').Plugin} */
export function keepWorkerExpression() {
  return {
    name: 'keep-worker-expression',
    // Before Vite would take the expression for a worker to bundle.
    enforce: 'pre',
    applyToEnvironment: ({ name }) => name !== 'worker',
    transform: {
      filter: { code: 'new SharedWorker(' },
      handler: (code) => ({
        code: code.replace(IN_SOURCE, (match) => PLACEHOLDER + match.replace(/[^\n]/g, '')),
        map: null,
      }),
    },
    generateBundle({ format }, bundle) {
      const holders = Object.values(bundle).filter((file) => file.code?.includes(PLACEHOLDER));
      if (holders.length === 0) this.error(`The tab's entry must hold: ${WORKER_EXPRESSION}options)`);
      // CommonJS has no import.meta.
      const expression = format === 'cjs' ? "new SharedWorker('./worker.js', " : WORKER_EXPRESSION;
      for (const chunk of holders) chunk.code = chunk.code.replaceAll(PLACEHOLDER, expression);
    },
  };
}
