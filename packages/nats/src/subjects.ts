export function isSubject(text: string): boolean {
  const tokens = text.split('.');
  // eslint-disable-next-line no-control-regex -- these would end the protocol's line
  return !/[\s\x00-\x1f\x7f]/.test(text) && !tokens.includes('') && !tokens.slice(0, -1).includes('>');
}

export function hasWildcard(subject: string): boolean {
  return subject.split('.').some((token) => token === '*' || token === '>');
}

/** Whether every subject that `inner` matches is matched by `outer`. */
export function covers(outer: string, inner: string): boolean {
  const [outers, inners] = [outer.split('.'), inner.split('.')];
  if (outers.at(-1) === '>' ? inners.length < outers.length : inners.length !== outers.length) return false;
  return outers.every((token, at) => token === '>' || token === inners[at] || (token === '*' && inners[at] !== '>'));
}

/** Whether some subject is matched by both. */
export function overlaps(first: string, second: string): boolean {
  const [firsts, seconds] = [first.split('.'), second.split('.')];
  for (const [at, token] of firsts.entries()) {
    const other = seconds[at];
    if (other === undefined) return false;
    if (token === '>' || other === '>') return true;
    if (token !== other && token !== '*' && other !== '*') return false;
  }
  return firsts.length === seconds.length;
}

/**
 * What a stream's subject transform makes of `subject`, which its source must cover; by default, of all that it takes.
 * The result has a wildcard in place of any function but `wildcard(n)`.
 */
export function transform({ src, dest }: { src?: string; dest?: string }, subject = src || '>'): string {
  if (!dest) return subject;
  const [sources, tokens] = [(src || '>').split('.'), subject.split('.')];
  const captures = tokens.filter((_, at) => sources[at] === '*');
  const result: string[] = [];
  for (const token of dest.split('.')) {
    const capture = /^(?:\$|\{\{\s*wildcard\s*\(\s*)(\d+)(?:\s*\)\s*\}\})?$/i.exec(token);
    if (capture) result.push(captures[Number(capture[1]) - 1] ?? '*');
    else if (token === '>') result.push(...tokens.slice(sources.length - 1));
    else if (/^\{\{\s*(split|slice)/i.test(token)) return [...result, '>'].join('.');
    else result.push(token.startsWith('{{') ? '*' : token);
  }
  return result.join('.');
}
