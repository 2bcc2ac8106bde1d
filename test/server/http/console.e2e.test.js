import { afterAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../../harness/browser.js';
import { adminOver, madeUpLegs } from '../../harness/console.js';
import { needs } from '../../harness/tools.js';
import { eventually } from '../../harness/virtual-time.js';
import { realWorld } from '../../harness/world.js';

let launching;

beforeEach((context) => needs(context, 'chromium'));
afterAll(async () => (await launching)?.close());

/** The test fails if the page throws, breaks its policy or asks another origin for anything. */
async function open(link, options) {
  const page = await (await (launching ??= launchChromium())).newPage(options);
  page.setDefaultTimeout(60_000);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (line) => /Security Policy/.test(line.text()) && faults.push(line.text()));
  page.on(
    'request',
    (sent) => sent.url().startsWith(new URL(link).origin) || faults.push(sent.url()),
  );
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(link);
  return page;
}

const button = (page, name) => page.getByRole('button', { name });
const focusOf = (page) => page.locator(':focus').evaluate((node) => node.ariaLabel ?? node.id);

test('a first call appears, is muted and dropped by keyboard, and leaves its ladder', async () => {
  const world = await realWorld({ workers: 1 });
  const page = await open(world.server.consoleLink);
  await page.getByText('No calls right now').waitFor();
  await page.getByText(world.uri('conf=lobby')).waitFor();
  expect(page.url()).not.toContain('token');

  const caller = await world.dial('conf=lobby');
  caller.phone.hum(500);
  await page.getByText('Conference lobby').waitFor();
  await page.getByText('talking').waitFor();
  await button(page, /^Mute/).press('Enter');
  await button(page, /^Unmute/).waitFor();
  expect(await focusOf(page)).toMatch(/^Unmute/);

  const keys = async (...names) => {
    for (const name of names) await page.keyboard.press(name);
  };
  await keys('Tab', 'Tab', 'Enter');
  expect(await focusOf(page)).toBe('confirm-no');
  await keys('Enter', 'Shift+Tab', 'Enter');
  await page.locator('#steps').getByText('ACK', { exact: true }).first().waitFor();
  await caller.ask('<configure_leg id="pushed" mixmode="full"/>');
  await page.locator('summary', { hasText: '<configure_leg id="pushed"' }).first().press('Enter');
  expect(await page.locator('details[open] pre').innerText()).toMatch(/^INFO sip:/);
  await keys('Escape', 'Tab', 'Enter', 'Tab', 'Enter');
  expect(await caller.ended).toBe('bye-received');

  await page.reload();
  await page.getByText('Recent', { exact: true }).click();
  await page.getByText('Ended').waitFor();
  await button(page, /^Ladder/).click();
  await page.locator('#steps').getByText('BYE', { exact: true }).first().waitFor();
});

test('3,000 legs come a page at a time, and the focus stays put as rows move', async () => {
  const calls = madeUpLegs(3000);
  const page = await open((await adminOver(calls)).admin.link);
  await button(page, 'Next').click();
  await page.getByText('51–100 of 3,000').waitFor();
  await button(page, 'Drop: 10055').focus();
  expect(await button(page, /^Drop:/).count()).toBe(50);

  calls[55].conference = 'room-008';
  calls.splice(0, 2);
  await page.getByText('of 2,998').waitFor();
  expect(await focusOf(page)).toBe('Drop: 10055');
  calls.splice(20);
  await button(page, 'Drop: 10002').waitFor();
  expect(await focusOf(page)).toBe('list');

  await page.keyboard.type('/10017');
  await eventually(async () =>
    expect(await page.locator('.name').allInnerTexts()).toEqual(['10017']),
  );
});

test("a caller's markup stays text, and fits a phone in the dark", async () => {
  const markup = `<img src=x>${'w'.repeat(200)}`;
  const [leg] = madeUpLegs(1);
  const video = { codec: 'VP8', direction: 'sendrecv' };
  const from = `sip:${'w'.repeat(200)}@127.0.0.1`;
  const { admin } = await adminOver([
    { ...leg, from, video, conference: markup, tags: { note: markup } },
  ]);
  const viewport = { width: 360, height: 700 };
  const page = await open(admin.link, { viewport, colorScheme: 'dark' });
  await page.getByText(`Conference ${markup}`).waitFor();
  expect(await page.locator('.detail').textContent()).toContain(markup);
  expect(await page.locator('.video span:not(.unseen)').allInnerTexts()).toEqual([
    'Video VP8 640×360, two-way',
    `Sees ${'w'.repeat(200)}`,
    'On screen for 2',
    '2.5% (25)',
    'Refresh requests: 4 sent, 1 received',
  ]);
  await page.getByText('1 with video').waitFor();
  expect(await page.locator('main img').count()).toBe(0);
  expect(await page.locator('html').evaluate((root) => root.scrollWidth)).toBe(360);
  const { x, width } = await button(page, /^Drop:/).boundingBox();
  expect(x + width).toBeLessThan(360);
});

test('the page asks again for a wrong token, and says when the server is lost', async () => {
  const token = 'a+chosen/token&of=ours';
  const { admin } = await adminOver(madeUpLegs(1), { token });
  const page = await open(`${admin.link}#token=wrong`);
  await page.getByText('The server refused the token').waitFor();
  await page.getByLabel('Admin token').fill(token);
  await page.keyboard.press('Enter');
  await page.getByText('Conference room-000').waitFor();

  await page.route('**/api/watch*', (route) => route.abort());
  await page.getByText('Conferences', { exact: true }).last().click();
  await page.getByText('The connection to the server is lost').waitFor();
  await page.unrouteAll();
  await page.getByText('Live', { exact: true }).waitFor();

  await page.route('**/api/watch*', (route) => route.abort());
  await admin.close();
  await page.getByText('Reconnecting').waitFor();
});
