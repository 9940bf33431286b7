import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from '../../scripts/build/entries.js';
import { packPackage } from '../../scripts/build/pack.js';
import { capture } from '../../scripts/lib/run.js';
import { makeTempDir } from '../../scripts/lib/temp-dir.js';
import { findFreePort } from './http-server.js';
import { startProcess } from './process.js';

// As in a user's terminal: without what `npm run`, Playwright and git hooks tell their children about this checkout.
const INHERITED =
  /^(npm_(package|lifecycle|config_local_prefix)|NODE_ENV|NODE_OPTIONS|FORCE_COLOR|GIT_(DIR|INDEX|WORK))/;
const USER_ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !INHERITED.test(name))),
  NEXT_TELEMETRY_DISABLED: '1',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
};

let tarball;

/** The dependency specifier of the packed package. */
export async function fromTarball() {
  return `file:${await (tarball ??= packPackage(makeTempDir('tarball')))}`;
}

/** A git+file: specifier. The repository is a copy of the working tree, so uncommitted changes are tested too. */
export async function fromGit() {
  const dir = makeTempDir('git');
  const paths = (await capture('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'])).split('\0');
  for (const path of paths) {
    if (path && existsSync(join(ROOT, path))) cpSync(join(ROOT, path), join(dir, path));
  }
  const git = (...args) => capture('git', args, { cwd: dir, env: USER_ENV });
  await git('init');
  await git('add', '--all');
  await git('-c', 'user.name=Test', '-c', 'user.email=test@example.invalid', 'commit', '--no-gpg-sign', '-m', 'Copy');
  return `git+${pathToFileURL(dir)}`;
}

/** The version of a package that this repository is locked to, which npm's cache already holds. */
export function lockedVersion(name) {
  return JSON.parse(readFileSync(join(ROOT, 'node_modules', name, 'package.json'), 'utf8')).version;
}

/** Makes a project outside the checkout from `files` (path to text), and installs its dependencies. */
export async function createScratchApp(dependencies, files, { type = 'module' } = {}) {
  const app = createScratchFolder();
  app.write({ 'package.json': JSON.stringify({ private: true, type, dependencies }), ...files });
  await app.shell('npm install');
  return app;
}

/** An empty folder outside the checkout, and a user's terminal in it. */
export function createScratchFolder() {
  const dir = makeTempDir('app');
  const options = { cwd: dir, env: USER_ENV };
  const bin = (name) => join(dir, 'node_modules/.bin', name);

  function write(moreFiles) {
    for (const [path, text] of Object.entries(moreFiles)) {
      mkdirSync(dirname(join(dir, path)), { recursive: true });
      writeFileSync(join(dir, path), text);
    }
  }

  return {
    dir,
    write,
    /** Runs a line as typed in a terminal. */
    shell: (line) => capture(line, [], { ...options, shell: true }),
    /** The same for a line that runs until it is stopped. */
    start: (line) => startProcess(line, [], { ...options, shell: true }),
    run: (name, ...args) => capture(bin(name), args, options),

    /** Starts an installed tool's server on a free port, and calls `action` with its URL. */
    async whileServing(name, args, action) {
      const port = await findFreePort();
      const url = `http://127.0.0.1:${port}/`;
      const server = startProcess(bin(name), [...args, '--port', String(port)], options);
      try {
        await server.untilServing(url);
        await action(url);
      } finally {
        await server.stop();
      }
    },
  };
}
