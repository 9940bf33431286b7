import { buildMachine, splitsPair, type Steps } from './regex-machine.ts';
import { parseRegex, type Node } from './regex-syntax.ts';

/** A native search cannot be paused, so it is used only where its worst case is a few milliseconds. */
const MAX_NATIVE_WORK = 2 ** 21;
/** Roughly how much native work takes as long as one step of the machine. */
const NATIVE_WORK_PER_STEP = 64;

type Cost = [ways: number, work: number];

/** At most how many ways a node can match at one position, and the work of backtracking through them all. */
function worstCase(node: Node, textLength: number): Cost {
  switch (node.kind) {
    case 'atom':
      return node.hasStrings ? [node.source.length, node.source.length] : [1, 1];
    case 'reference':
      return [1, textLength];
    case 'look':
      return [1, worstCase(node.body, textLength)[1]];
    case 'group': {
      const total: Cost = [0, 0];
      for (const terms of node.branches) {
        let ways = 1;
        for (const term of terms) {
          const cost = worstCase(term, textLength);
          total[1] += ways * cost[1];
          ways *= cost[0];
        }
        total[0] += ways;
        total[1] += ways;
      }
      return total;
    }
    case 'repeat': {
      const [ways, work] = worstCase(node.body, textLength);
      const rounds = Math.min(node.max, node.min + textLength);
      const paths = ways > 1 ? 2 * ways ** rounds : rounds + 1;
      return [ways > 1 ? paths : paths - node.min, paths * work];
    }
  }
}

/** Returns a search that says what `text.search(expression) >= 0` would, in steps between which it can pause. */
export function compileRegex(expression: RegExp): (text: string) => Steps<boolean> {
  let search: ReturnType<typeof prepare> | undefined;
  return function* (text) {
    try {
      return yield* (search ??= prepare(expression))(text);
    } catch {
      // A vast pattern, or backtracking over a very long string, can exhaust a stack.
      return false;
    }
  };
}

function prepare(expression: RegExp): (text: string) => Steps<boolean> {
  const syntax = parseRegex(expression);
  const sticky = new RegExp(expression, `${expression.flags.replace('y', '')}y`);
  // By the number of bits in the text's length.
  const workPerStart: number[] = [];
  let machine: ReturnType<typeof buildMachine> | undefined;

  return function* (text) {
    const bits = 32 - Math.clz32(text.length);
    const work = (workPerStart[bits] ??= worstCase(syntax.root, 2 ** bits)[1]);
    const lastStart = syntax.isAnchored ? 0 : text.length;
    const totalWork = work * (lastStart + 1);
    // A little work for each character costs about what copying the value did, however long it is.
    if (totalWork <= MAX_NATIVE_WORK + NATIVE_WORK_PER_STEP * text.length) {
      yield totalWork / NATIVE_WORK_PER_STEP;
      // Unlike test(), search() keeps no state under the 'g' and 'y' flags.
      return text.search(expression) >= 0;
    }

    const matchAt = work <= MAX_NATIVE_WORK ? undefined : (machine ??= buildMachine(syntax))(text);
    for (let start = 0; start <= lastStart; start++) {
      if (syntax.isUnicode && splitsPair(text, start)) continue;
      if (!matchAt) yield work / NATIVE_WORK_PER_STEP;
      sticky.lastIndex = start;
      if (matchAt ? yield* matchAt(start) : sticky.test(text)) return true;
    }
    return false;
  };
}
