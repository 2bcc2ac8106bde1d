import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const OFF_THE_NETWORK = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-quic',
  '--disable-sync',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  '--no-first-run',
  '--no-proxy-server',
];

/** Starts the Chromium on PATH, headless. */
export function launchChromium() {
  const places = process.env.PATH.split(delimiter).map((directory) => join(directory, 'chromium'));
  const args = ['--disable-gpu', ...OFF_THE_NETWORK];
  return chromium.launch({ executablePath: places.find(existsSync), args });
}
