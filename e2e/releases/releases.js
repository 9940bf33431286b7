import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../scripts/build/entries.js';
import { capture } from '../../scripts/lib/run.js';
import { withTempDir } from '../../scripts/lib/temp-dir.js';
import { bundleForPage } from '../support/bundle.js';

/** Each released format, oldest first, with its ENGINE_LEVEL. */
export const RELEASES = [{ commit: '276b0d1', level: 1 }];

const CACHE_DIR = join(ROOT, 'node_modules/.cache/releases');
const builds = new Map();

/** Resolves to a folder with the release's `package.json` and `dist`, built once with its own scripts and lockfile. */
export function getReleaseDir(commit = RELEASES[0].commit) {
  if (!builds.has(commit)) builds.set(commit, build(commit));
  return builds.get(commit);
}

async function build(commit) {
  const dir = join(CACHE_DIR, commit);
  if (existsSync(dir)) return dir;
  await withTempDir('release', async (cwd) => {
    await capture('git', ['archive', '--output', join(cwd, 'source.tar'), commit]).catch((cause) => {
      throw new Error(`Release ${commit} is not in this clone. Run git fetch --unshallow.`, { cause });
    });
    await capture('tar', ['-xf', 'source.tar'], { cwd });
    await capture('npm', ['ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit'], { cwd });
    await capture('npm', ['run', 'build'], { cwd });

    // Moved in whole, since another process may be building the same.
    mkdirSync(CACHE_DIR, { recursive: true });
    const staging = mkdtempSync(`${dir}-`);
    for (const name of ['dist', 'package.json']) cpSync(join(cwd, name), join(staging, name), { recursive: true });
    if (existsSync(dir)) rmSync(staging, { recursive: true });
    else renameSync(staging, dir);
  });
  return dir;
}

/**
 * Serves a release beside the current build, on the same origin. `path` is a page like the server's '/', with
 * `window.tabtopics` and an import map that lead to the release. `bundle` is like the server's too.
 */
export async function serveRelease(server, commit = RELEASES[0].commit) {
  const dir = await getReleaseDir(commit);
  const distDir = join(dir, 'dist');
  const path = `/${commit}/`;
  const entries = Object.entries(readManifest(dir).exports).filter(([, target]) => target.default);
  const imports = entries.map(([key, target]) => [`tabtopics${key.slice(1)}`, target.default.replace('./dist/', path)]);
  server.mount(path, distDir);
  server.route(
    path,
    `<!doctype html><html lang="en"><meta charset="utf-8"><title>tabtopics ${commit}</title>
    <script type="importmap">${JSON.stringify({ imports: Object.fromEntries(imports) })}</script>
    <script type="module">import * as api from 'tabtopics'; globalThis.tabtopics = api;</script><body>`,
  );
  let bundleCount = 0;
  return {
    path,
    distDir,
    async bundle(input, { path: bundlePath = `/${commit}-bundle-${++bundleCount}.js`, ...options } = {}) {
      const code = await bundleForPage(input, { distDir, ...options });
      server.route(bundlePath, code.replaceAll(/(?<=["'])\/dist\//g, path));
      return bundlePath;
    },
  };
}

export function readManifest(dir) {
  return JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8'));
}
