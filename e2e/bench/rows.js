// A row is { measure, ours, peer?, result?, chart? }, with its figures already put into words.

const rounded = (value, digits = 3) => Number(value.toPrecision(digits)).toLocaleString('en-US');

export const rate = (perSecond) => `${rounded(perSecond)} /s`;
export const time = (ms) => `${rounded(ms)} ms`;
export const times = (ratio) => `${rounded(ratio, ratio < 100 ? 2 : 3)}×`;
export const count = (value) => value.toLocaleString('en-US');

export function rateRow(measure, ours, peer) {
  return { measure, ours: rate(ours), peer: rate(peer), result: times(ours / peer) };
}

export function timeRow(measure, oursMs, peerMs) {
  return { measure, ours: time(oursMs), peer: time(peerMs), result: times(oursMs / peerMs) };
}

export function toTable(rows) {
  const line = (cells) => `| ${cells.map((cell) => cell ?? '').join(' | ')} |`;
  return [
    line(['Measure', 'tabtopics', 'Compared with', 'Ratio']),
    line(Array(4).fill('---')),
    ...rows.map((row) => line([row.measure, row.ours, row.peer, row.result])),
  ].join('\n');
}
