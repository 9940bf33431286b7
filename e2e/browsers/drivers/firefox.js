import puppeteer from 'puppeteer-core';
import { findOnPath } from '../../../scripts/lib/run.js';

export async function launch() {
  const executablePath = process.env.FIREFOX_PATH ?? findOnPath('firefox-esr', 'firefox');
  if (!executablePath)
    throw new Error('No Firefox was found: `sudo apt-get install firefox-esr`, or set FIREFOX_PATH.');
  const browser = await puppeteer.launch({
    browser: 'firefox',
    executablePath,
    headless: !process.env.HEADED,
    timeout: 90_000,
    extraPrefsFirefox: {
      // No name resolves, so the browser cannot call home during a test.
      'network.dns.disabled': true,
      // Under a driver, as with the developer tools open, every promise would record its stack.
      'javascript.options.asyncstack': false,
    },
  });
  return {
    version: await browser.version(),
    async openTab(url) {
      const page = await browser.newPage();
      await page.goto(url);
      return { run: (expression) => page.evaluate(expression), reload: () => page.reload(), close: () => page.close() };
    },
    close: () => browser.close(),
  };
}
