import { expect, test } from 'vitest';
import { runCommand } from '../harness/command.js';

test('a mistyped flag is named without its value, which may be a password', async () => {
  const { code, stderr } = await runCommand(['serve', "--usr=app:it's-secret"]);
  expect(code).not.toBe(0);
  expect(stderr).toContain("'--usr'");
  expect(stderr).not.toContain('secret');
});
