import { expect, it } from 'vitest';
import { orderKeyOf } from './order.ts';

// Stored values sit in the channels that these keys picked, so none of them may ever change.
it.each([
  // FNV-1a's published values, which hold for ASCII.
  ['', 0x811c9dc5],
  ['a', 0xe40c292c],
  ['foobar', 0xbf9cf968],
  // Other text goes in by UTF-16 unit, and a number that is not a safe integer by its text.
  ['42', 0x87e38583],
  ['é', 0x6c0b6c44],
  ['注文', 0xc95ea1f0],
  ['🦆', 0xc32bdbe5],
  [1.5, 0xe8421739],
  [2 ** 53, 0xadb18b3e],
])('hashes %j to %i', (id, key) => expect(orderKeyOf(id)).toBe(key));

it.each([0, 42, -1, Number.MAX_SAFE_INTEGER])('takes the integer %i as it is', (id) => expect(orderKeyOf(id)).toBe(id));

it('spreads similar ids over the default channels', () => {
  const counts = Array(17).fill(0);
  for (let index = 0; index < 17_000; index++) counts[orderKeyOf(`customer-${index}`) % 17]++;
  expect(Math.min(...counts)).toBeGreaterThan(900);
  expect(Math.max(...counts)).toBeLessThan(1100);
});
