// Plants bugs in the product's source as it is bundled. Each sits behind a switch, so that one bundle serves them all.

/** Matches the text however Prettier has laid it out. */
function toPattern(anchor) {
  const tokens = anchor.match(/[\w#$]+|\S/g).map((token) => token.replace(/[^\w#]/g, '\\$&'));
  return new RegExp(tokens.join(',?\\s*'), 'g');
}

/** A bug's `patches` are pairs: an anchor, which is an expression found once in `packages/`, and the one to use instead. */
export class Patcher {
  static INTRO = 'const plantedPatches = (exports.plantedPatches = []);';
  #patches;

  constructor(bugs) {
    this.#patches = bugs.flatMap((bug) =>
      (bug.patches ?? []).map(([anchor, replacement]) => ({ bug, anchor, replacement, sites: new Set() })),
    );
  }

  get plugin() {
    const filter = { id: /packages.*\.ts$/ };
    return { name: 'planted-bugs', transform: { filter, handler: (code, file) => this.#patch(code, file) } };
  }

  /** Switches this bug on in the loaded bundle, and every other off. */
  plant(bug, { plantedPatches }) {
    this.#patches.forEach(({ bug: owner, anchor, sites }, index) => {
      plantedPatches[index] = owner === bug;
      if (owner !== bug || sites.size === 1) return;
      throw new Error(
        `A planted bug's anchor is stale: \`${anchor}\` occurs ${sites.size} times in packages/, and must occur once. ` +
          'The product is not at fault. Update the anchor in simulator/planted-bugs/ to the code as it is now.',
      );
    });
  }

  #patch(source, file) {
    let code = source;
    this.#patches.forEach(({ anchor, replacement, sites }, index) => {
      const pattern = toPattern(anchor);
      for (const match of source.matchAll(pattern)) sites.add(`${file}:${match.index}`);
      code = code.replace(pattern, (found) => `(plantedPatches[${index}] ? (${replacement}) : (${found}))`);
    });
    return code;
  }
}
