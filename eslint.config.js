import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';
import imports from './scripts/lint-imports.js';

// A folder of src/ may import only from those after it.
const LAYERS = [
  'cli',
  'server',
  'apps',
  'services',
  'languages',
  'operations',
  'events',
  'content',
  'sip',
  'media',
  'support',
];
const CONTENT_LAYERS = ['prompts', 'recordings', 'fetch', 'containers'];
const MEDIA_LAYERS = ['fax', 'engine', 'rtp', 'dsp', 'codecs'];

export default ts.config(
  { ignores: ['dist/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  { files: ['console/**/*.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  {
    files: ['src/**/*.ts'],
    plugins: { imports },
    rules: {
      'imports/no-cycle': 'error',
      'imports/layers': [
        'error',
        { src: LAYERS, 'src/content': CONTENT_LAYERS, 'src/media': MEDIA_LAYERS },
      ],
    },
  },
);
