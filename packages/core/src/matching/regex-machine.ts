// A backtracking matcher that can pause, and that tries no state twice at one position. That makes it linear in the text
// for a pattern without lookaround or backreferences, and polynomial with them.
import type { Node, Syntax } from './regex-syntax.ts';

/** Yields the steps that it takes, so that its caller may pause it. */
export type Steps<T> = Generator<number, T, void>;

/** The repeats that a thread is inside, innermost first. `key` is all of them that decides what can still match. */
interface Loop {
  count: number;
  start: number;
  key: string;
  outer?: Loop;
}

/** The two ends of group `n` are at `2n` and `2n + 1`. */
type Captures = readonly (number | undefined)[];
type Thread = [state: State, at: number, loop: Loop, captures: Captures];
type State = (run: Run, at: number, loop: Loop, captures: Captures) => Steps<void> | number | false | void;

interface Run {
  text: string;
  /** The last is tried first. */
  threads: Thread[];
  /** One bit for each position at which a state has been tried. */
  tried: Map<string, number>;
  found?: Captures;
}

const MAX_THREADS = 2 ** 21;
const MAX_TRIED_KEYS = 2 ** 19;
const STEPS_PER_YIELD = 256;
const NO_LOOP: Loop = { count: 0, start: 0, key: '' };

const accept: State = (run, _at, _loop, captures) => void (run.found = captures);

export function splitsPair(text: string, at: number): boolean {
  return text.codePointAt(at - 1)! > 0xffff;
}

function* explore(run: Run): Steps<Captures | undefined> {
  let steps = 0;
  for (let thread; !run.found && (thread = run.threads.pop());) {
    if (run.threads.length > MAX_THREADS) throw new RangeError('Too much backtracking.');
    const subsearch = thread[0](run, thread[1], thread[2], thread[3]);
    if (typeof subsearch === 'object') yield* subsearch;
    if (++steps % STEPS_PER_YIELD === 0) yield STEPS_PER_YIELD;
  }
  yield steps % STEPS_PER_YIELD;
  return run.found;
}

/** Returns a function that takes a text, and gives a test of whether a match starts at a position in it. */
export function buildMachine({
  root,
  referenced,
  isUnicode,
}: Syntax): (text: string) => (at: number) => Steps<unknown> {
  let stateCount = 0;

  function once(state: State): State {
    const id = stateCount++;
    return (run, at, loop, captures) => {
      const key = `${id} ${at >> 5}${loop.key} ${captures.length ? captures : ''}`;
      const bits = run.tried.get(key) ?? 0;
      if (bits & (1 << at)) return;
      if (run.tried.size > MAX_TRIED_KEYS) run.tried.clear();
      run.tried.set(key, bits | (1 << at));
      return state(run, at, loop, captures);
    };
  }

  function mark(slot: number, next: State): State {
    return (run, at, loop, captures) =>
      run.threads.push([next, at, loop, Object.assign([...captures], { [slot]: at })]);
  }

  /** `direction` is -1 inside a lookbehind. `isOrdered` means that it matters which match is found first. */
  function link(node: Node, next: State, direction: number, isOrdered: boolean): State {
    switch (node.kind) {
      case 'atom': {
        const atom = new RegExp(direction < 0 ? `(?<=(${node.source}))` : node.source, `${node.flags}y`);
        const after = node.hasStrings ? once(next) : next;
        const whole = node.hasStrings && new RegExp(`^${node.source}$`, node.flags.replace('m', ''));
        return ({ text, threads }, at, loop, captures) => {
          atom.lastIndex = at;
          const length =
            direction < 0 ? (atom.exec(text)?.[1]!.length ?? -1) : atom.test(text) ? atom.lastIndex - at : -1;
          // A class of strings gives its longest first, and then any shorter ones.
          for (let shorter = 0; whole && shorter < length; shorter++) {
            const end = at + direction * shorter;
            if (!splitsPair(text, end) && whole.test(text.substring(at, end)))
              threads.push([after, end, loop, captures]);
          }
          if (length >= 0) threads.push([after, at + direction * length, loop, captures]);
        };
      }
      case 'group': {
        const slot = referenced.includes(node.capture!) && 2 * node.capture!;
        const exit = slot ? mark(slot + 1, next) : next;
        const join = node.branches.length > 1 ? once(exit) : exit;
        const prepend = (rest: State, term: Node) => link(term, rest, direction, isOrdered);
        const starts = node.branches
          .map((terms) => (direction < 0 ? terms.reduce(prepend, join) : terms.reduceRight(prepend, join)))
          .reverse();
        const enter: State = (run, at, loop, captures) => {
          for (const start of starts) run.threads.push([start, at, loop, captures]);
        };
        return slot ? mark(slot, enter) : enter;
      }
      case 'look': {
        // A lookaround is never gone back into, so its first match is the one whose captures count.
        const body = link(node.body, accept, node.isBehind ? -1 : 1, referenced.length > 0);
        return function* ({ text, threads }, at, loop, captures) {
          const found = yield* explore({ text, threads: [[body, at, NO_LOOP, captures]], tried: new Map() });
          if (!found === node.isNegated) threads.push([next, at, loop, found ?? captures]);
        };
      }
      case 'reference': {
        const twice = new RegExp('^(.*)\\1$', isUnicode ? 'isu' : 'is');
        const isSameButForCase = (a: string[], b: string[]) => a.every((each, index) => twice.test(each + b[index]));
        return function* ({ text, threads }, at, loop, captures) {
          const group = node.captures.find((each) => captures[2 * each + 1] !== undefined);
          const wanted = group ? text.substring(captures[2 * group]!, captures[2 * group + 1]) : '';
          const end = at + direction * wanted.length;
          const actual = text.substring(at, end);
          if (actual.length !== wanted.length || (isUnicode && splitsPair(text, end))) return;
          yield wanted.length;
          const isSame = actual === wanted || (node.flags.includes('i') && isSameButForCase([...wanted], [...actual]));
          if (isSame) threads.push([next, end, loop, captures]);
        };
      }
      case 'repeat': {
        const { min, max, captures: inner } = node;
        const body = link(
          node.body,
          (run, at, { count, start, outer }, captures) =>
            // An optional round must consume something. Past `min`, only a finite `max` needs the count.
            (count < min || at !== start) &&
            choose(run, at, outer!, captures, max < Infinity || count < min ? count + 1 : count),
          direction,
          isOrdered,
        );
        const decide = once(({ threads }, at, loop, captures) => {
          const exit: Thread | false = loop.count >= min && [next, at, loop.outer!, captures];
          // Where order is free, leaving first keeps the list of threads short.
          const isGreedy = isOrdered && !node.isLazy;
          if (exit && isGreedy) threads.push(exit);
          if (loop.count < max) {
            const fresh = captures.map((end, slot) =>
              slot >> 1 > inner[0] && slot >> 1 <= inner[1] ? undefined : end,
            );
            threads.push([body, at, loop, fresh]);
          }
          if (exit && !isGreedy) threads.push(exit);
        });
        const choose = (run: Run, at: number, outer: Loop, captures: Captures, count = 0) => {
          const key = `${outer.key},${count}${referenced.length ? `@${at}` : ''}`;
          return decide(run, at, { count, start: at, key, outer }, captures);
        };
        return choose;
      }
    }
  }

  const first = link(root, accept, 1, false);
  return (text) => {
    // What failed from one starting position fails from the next too.
    const tried = new Map<string, number>();
    return (at) => explore({ text, threads: [[first, at, NO_LOOP, []]], tried });
  };
}
