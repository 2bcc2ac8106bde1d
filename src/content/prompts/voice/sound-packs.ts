import { readdir } from 'node:fs/promises';
import { join, posix, resolve } from 'node:path';
import { Refusal, SetupError } from '../../../support/errors.js';
import { packageFile } from '../../../support/package-files.js';
import { PROMPT_EXTENSIONS } from '../../media-types.js';
import { english } from './english.js';
import { french } from './french.js';
import type { HasWord, Language, Word } from './language.js';
import { spanish } from './spanish.js';
import { phraseFor, type Variable } from './variable.js';

export type { Variable, VariableType } from './variable.js';

export interface SoundPackOptions {
  /** Each directory is laid out like Asterisk's core sounds. */
  voices: { locale: string; directory: string }[];
  /** For prompts with no locale, or one in a language that has no sound pack. English if absent. */
  defaultLocale?: string;
}

export type SpokenPart = { path: string } | { silenceMs: number };

interface SoundPack {
  /** In lower case: the language, then any region. */
  tags: string[];
  name: string;
  files: Map<Word, string>;
  has: HasWord;
  language: Language;
}

const GRAMMARS = new Map([
  ['en', english],
  ['es', spanish],
  ['fr', french],
]);

/**
 * The sound packs (the `voice` setting) that speak variables. They are listed once, at start-up.
 */
export class SoundPacks {
  private constructor(
    private readonly voices: SoundPack[],
    private readonly fallback: SoundPack,
  ) {}

  static async open({ voices, defaultLocale = 'en' }: SoundPackOptions): Promise<SoundPacks> {
    const all = await Promise.all(
      voices.map((voice) => loadSoundPack(voice.locale, voice.directory)),
    );
    if (!nearest(all, 'en')) all.push(await loadSoundPack('en', packageFile('media/voice/en')));
    const fallback = nearest(all, defaultLocale);
    if (!fallback) throw new SetupError(`No voice speaks the default locale ${defaultLocale}`);
    // The default goes first, so it wins among packs that match a locale equally well.
    return new SoundPacks([fallback, ...all], fallback);
  }

  /**
   * Throws a `Refusal`: 400 for an impossible value or subtype, 500 if the sound pack lacks a word.
   */
  speak(variable: Variable, locale = ''): SpokenPart[] {
    const { name, files, has, language } = nearest(this.voices, locale) ?? this.fallback;
    return phraseFor(variable, language, has).map((part) => {
      if (typeof part !== 'string') return { ...part };
      const path = files.get(part);
      if (path === undefined) throw new Refusal(500, `The ${name} voice has no file for ${part}`);
      return { path };
    });
  }
}

/** Reads `es_MX`, `es-mx` and `es_MX.UTF-8` alike. */
function tagsOf(locale: string): string[] {
  return locale
    .trim()
    .toLowerCase()
    .split(/[-_.@]/, 2);
}

function nearest(voices: SoundPack[], locale: string): SoundPack | undefined {
  const [language, region] = tagsOf(locale);
  const sameLanguage = voices.filter(({ tags }) => tags[0] === language);
  return (
    sameLanguage.find(({ tags }) => tags[1] === region) ??
    sameLanguage.find(({ tags }) => tags.length === 1) ??
    sameLanguage[0]
  );
}

async function loadSoundPack(locale: string, directory: string): Promise<SoundPack> {
  const tags = tagsOf(locale);
  const grammar = GRAMMARS.get(tags[0]);
  if (!grammar) {
    const known = [...GRAMMARS.keys()].join(', ');
    throw new SetupError(`There is no grammar for the voice ${locale}: the languages are ${known}`);
  }
  const files = await listWords(resolve(directory));
  if (!files.has('digits/1')) {
    throw new SetupError(
      `The ${locale} voice needs a directory with files such as digits/1.wav, and ${directory} is not one`,
    );
  }
  const has: HasWord = (word) => files.has(word);
  return { tags, name: locale, files, has, language: grammar(has) };
}

async function listWords(directory: string): Promise<Map<Word, string>> {
  const files = new Map<Word, string>();
  for (const folder of ['', 'digits', 'letters']) {
    // In reverse, so that `1.wav` comes before `1.WAV`.
    const names = (await readdir(join(directory, folder)).catch(() => [])).sort().reverse();
    for (const extension of PROMPT_EXTENSIONS) {
      for (const name of names.filter((each) => each.toLowerCase().endsWith(extension))) {
        const word = posix.join(folder, name.slice(0, -extension.length));
        if (!files.has(word)) files.set(word, join(directory, folder, name));
      }
    }
  }
  return files;
}
