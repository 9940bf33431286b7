// Finds the structure of a RegExp that the browser has already accepted. What each character, class or anchor matches
// is left to the browser.

export type Node =
  | { kind: 'atom'; source: string; flags: string; hasStrings: boolean }
  | { kind: 'group'; branches: Node[][]; capture?: number }
  | { kind: 'look'; body: Node; isBehind: boolean; isNegated: boolean }
  | { kind: 'repeat'; body: Node; min: number; max: number; isLazy: boolean; captures: [after: number, last: number] }
  | { kind: 'reference'; captures: number[]; flags: string };

export interface Syntax {
  root: Node;
  /** The groups that a backreference names. No other capture can change whether there is a match. */
  referenced: number[];
  isUnicode: boolean;
  /** It can match only at the start. */
  isAnchored: boolean;
}

const OPENING = /\((?:\?(?:(<?)([=!])|<([^>]+)>|(\w*)-?(\w*):))?/y;
const QUANTIFIER = /(?:([*+?])|\{(\d+)(,?)(\d*)\})(\??)/y;
const NUMBERED_REFERENCE = /\\([1-9]\d*)/y;
const NAMED_REFERENCE = /\\k<([^>]+)>/y;
const UNICODE_ATOM = /\\[pu]\{.*?\}|\\ud[89ab]..\\ud[c-f]..|[^\\[]/iuy;
const ATOM = /\\(?:u[\da-fA-F]{4}|x[\da-fA-F]{2}|c[a-zA-Z]|[0-3][0-7]{0,2}|[4-7][0-7]?|[^c])|[^]/y;
const CLASS_PART = /\\?[^]/y;
/** A backslash before a `c` that starts no escape, and an octal escape, mean something else in another pattern. */
const RESPELLINGS: Record<string, string> = { '\\': '\\\\', '\\1': '\\01' };

export function parseRegex({ source, flags: allFlags }: RegExp): Syntax {
  const isUnicode = /[uv]/.test(allFlags);
  const hasSets = allFlags.includes('v');
  // The empty branch matches at once, and the result lists every group.
  const declared = new RegExp(`|${source}`, allFlags).exec('')!;
  const capturesByName: Record<string, number[]> = Object.create(null);
  const references: number[][] = [];
  let captureCount = 0;
  let at = 0;

  function take(token: RegExp): RegExpExecArray | null {
    token.lastIndex = at;
    const found = token.exec(source);
    if (found) at = token.lastIndex;
    return found;
  }

  /** A name may be spelt with escapes, and be used before its group or for several. */
  function capturesNamed(spelling: string): number[] {
    const [name] = Object.keys(new RegExp(`(?<${spelling}>)`).exec('')!.groups!);
    return (capturesByName[name!] ??= []);
  }

  function takeBranches(flags: string): Node[][] {
    const branches: Node[][] = [[]];
    while (at < source.length && source[at] !== ')') {
      if (take(/\|/y)) branches.push([]);
      else branches.at(-1)!.push(takeTerm(flags));
    }
    at++;
    return branches;
  }

  function takeTerm(flags: string): Node {
    const capturesBefore = captureCount;
    const body = takeGroup(flags) ?? takeReference(flags) ?? takeAtom(flags);
    const [quantifier, sign, least, comma, most, lazy] = take(QUANTIFIER) ?? [];
    if (!quantifier) return body;
    const min = Number(least ?? sign === '+');
    const max = sign === '?' ? 1 : sign || comma ? Number(most || Infinity) : min;
    return { kind: 'repeat', body, min, max, isLazy: !!lazy, captures: [capturesBefore, captureCount] };
  }

  function takeGroup(flags: string): Node | undefined {
    const [opening, behind, look, name, added = '', removed = ''] = take(OPENING) ?? [];
    if (!opening) return undefined;
    const capture = opening === '(' || name ? ++captureCount : undefined;
    if (name) capturesNamed(name).push(captureCount);
    const innerFlags = [...new Set(flags + added)].filter((flag) => !removed.includes(flag)).join('');
    const body: Node = { kind: 'group', branches: takeBranches(innerFlags), capture };
    return look ? { kind: 'look', body, isBehind: !!behind, isNegated: look === '!' } : body;
  }

  function takeReference(flags: string): Node | undefined {
    const start = at;
    const name = declared.groups && take(NAMED_REFERENCE)?.[1];
    const number = name ? 0 : Number(take(NUMBERED_REFERENCE)?.[1]);
    if (number < declared.length) {
      const captures = name ? capturesNamed(name) : [number];
      references.push(captures);
      return { kind: 'reference', captures, flags };
    }
    // With no such group, the digits are an octal escape or plain text.
    at = start;
    return undefined;
  }

  function takeAtom(flags: string): Node {
    const start = at;
    if (source[at] === '[') {
      let depth = 0;
      do {
        const [part] = take(CLASS_PART)!;
        if (part === ']') depth--;
        else if (part === '[' && (hasSets || !depth)) depth++;
      } while (depth);
    } else if (!isUnicode || !take(UNICODE_ATOM)) take(ATOM);
    const text = source.slice(start, at);
    return { kind: 'atom', source: RESPELLINGS[text] ?? text, flags, hasStrings: hasSets && /\\[pq]/.test(text) };
  }

  const branches = takeBranches(allFlags.replace(/[dgy]/g, ''));
  const startsAtStart = ([first]: Node[]) => first?.kind === 'atom' && first.source === '^';
  const isAnchored = allFlags.includes('y') || (!allFlags.includes('m') && branches.every(startsAtStart));
  return { root: { kind: 'group', branches }, referenced: references.flat(), isUnicode, isAnchored };
}
