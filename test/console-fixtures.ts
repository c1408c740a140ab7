import axe from 'axe-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { launchBrowser } from './support/browser.js';

/**
 * One browser for all the tests of a file. Gives a function that opens a page with a storage of its own. The test
 * fails if that page throws, breaks its content security policy or asks another host for anything.
 */
export function sharedBrowser() {
  let browser;
  beforeAll(async () => void (browser = await launchBrowser()));
  afterAll(() => browser.close());

  return async ({ server }, path, { beforeLoad = () => undefined, ...options } = {}) => {
    const context = await browser.newContext({
      baseURL: server.url,
      viewport: { width: 1280, height: 800 },
      reducedMotion: 'reduce',
      ...options,
    });
    const page = await context.newPage();
    page.setDefaultTimeout(20_000);
    const faults = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on(
      'console',
      (line) => /Content Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
    );
    page.on('request', (request) => request.url().startsWith(server.url) || faults.push(request.url()));
    onTestFinished(async () => {
      await context.close();
      expect(faults).toEqual([]);
    });
    await page.addInitScript(beforeLoad);
    await page.goto(path);
    return page;
  };
}

/** An expectation on the text of all that a locator finds, which waits for it to hold. */
export function textOf(locator) {
  return expect.poll(async () => (await locator.allTextContents()).join('\n'));
}

export function button(within, name) {
  return within.getByRole('button', { name, exact: true });
}

export function link(within, name) {
  return within.getByRole('link', { name, exact: true });
}

/** A node's box in the graph. */
export function card(page, label) {
  return page.locator('.card-face', { has: page.locator('strong').getByText(label, { exact: true }) });
}

export function section(page, title) {
  return page.locator('section', { has: page.getByRole('heading', { name: title, exact: true }) });
}

export function runStatus(page) {
  return textOf(page.locator('.page-title .status'));
}

export function runIdOf(page) {
  return /runs\/([\da-f-]+)/.exec(page.url())?.[1];
}

/** What axe rates serious or critical in the page as it stands. */
export async function seriousFaults(page) {
  if (!(await page.evaluate('"axe" in window'))) await page.evaluate(axe.source);
  const { violations } = await page.evaluate("axe.run({ resultTypes: ['violations'] })");
  return violations
    .filter(({ impact }) => impact === 'serious' || impact === 'critical')
    .flatMap(({ id, nodes }) =>
      nodes.map(({ target, failureSummary }) => `${id} at ${target}: ${failureSummary}`),
    );
}
