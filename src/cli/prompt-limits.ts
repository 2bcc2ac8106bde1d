import { packageJson } from '../support/package-files.js';

const { properties } = packageJson<{ properties: Record<string, { default: number }> }>(
  'schema/config.json',
);

/** The prompt limits of a server with the default settings. */
export const PROMPT_LIMITS = {
  mib: properties.maxPromptSize.default,
  seconds: properties.maxPromptLength.default,
};
