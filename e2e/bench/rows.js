// A row is { measure, ours, peer?, result?, target?, isMet?, chart? }, with its figures already put into words.

const rounded = (value, digits = 3) => Number(value.toPrecision(digits)).toLocaleString('en-US');

export const rate = (perSecond) => `${rounded(perSecond)} /s`;
export const time = (ms) => `${rounded(ms)} ms`;
export const times = (ratio) => `${rounded(ratio, ratio < 100 ? 2 : 3)}×`;
export const count = (value) => value.toLocaleString('en-US');

export function rateRow(measure, ours, peer, atLeast) {
  return {
    measure,
    ours: rate(ours),
    peer: rate(peer),
    result: times(ours / peer),
    ...(atLeast && { target: `≥ ${atLeast}×`, isMet: ours / peer >= atLeast }),
  };
}

export function timeRow(measure, oursMs, peerMs, atMost) {
  return {
    measure,
    ours: time(oursMs),
    peer: time(peerMs),
    result: times(oursMs / peerMs),
    ...(atMost && { target: `≤ ${atMost}×`, isMet: oursMs / peerMs <= atMost }),
  };
}

export function toTable(rows) {
  const line = (cells) => `| ${cells.map((cell) => cell ?? '').join(' | ')} |`;
  const verdict = ({ target, isMet }) => target && `${target}, ${isMet ? 'met' : '**missed**'}`;
  return [
    line(['Measure', 'tabtopics', 'Compared with', 'Ratio', 'Target']),
    line(Array(5).fill('---')),
    ...rows.map((row) => line([row.measure, row.ours, row.peer, row.result, verdict(row)])),
  ].join('\n');
}
