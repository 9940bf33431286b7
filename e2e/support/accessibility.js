import AxeBuilder from '@axe-core/playwright';
import { expect } from './fixtures.js';

/** Runs axe over a page that has no frames, or over the part of it that a selector finds. */
export async function expectAccessible(tab, selector = 'html') {
  // Legacy mode opens no extra tab, and describing only the violations saves most of the time.
  const axe = new AxeBuilder({ page: tab }).setLegacyMode().options({ resultTypes: ['violations'] });
  expect((await axe.include(selector).analyze()).violations).toEqual([]);
}
