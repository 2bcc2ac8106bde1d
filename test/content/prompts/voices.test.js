import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { SoundPacks } from '../../../src/content/prompts/voice/sound-packs.js';
import { Refusal, SetupError } from '../../../src/support/errors.js';
import { packageFile } from '../../../src/support/package-files.js';
import { decibels, rms, samplesOf } from '../../harness/audio.js';
import { needs, outputOf, propertyRuns, scratchDirectory } from '../../harness/tools.js';

const BUILT_IN = packageFile('media/voice/en');
const DEBIAN = {
  en: '/usr/share/asterisk/sounds/en_US_f_Allison',
  es: '/usr/share/asterisk/sounds/es_MX_f_Allison',
  fr: '/usr/share/asterisk/sounds/fr_CA_f_June',
};

/** Returns a function from "type/subtype value" to the names of the files spoken. */
async function speaker(context, locale) {
  const directory = DEBIAN[locale] ?? BUILT_IN;
  if (locale in DEBIAN) needs(context, `asterisk-core-sounds-${locale}-wav`, `${directory}/digits`);
  const voices = await SoundPacks.open({ voices: locale in DEBIAN ? [{ locale, directory }] : [] });
  const nameOf = ({ path, silenceMs }) =>
    path ? relative(directory, path).replace(/^digits\/|\.wav$/g, '') : `(${silenceMs})`;
  return (request) => {
    const [, type, subtype, value] = /^(\w+)(?:\/(\w+))? (.*)$/s.exec(request);
    return voices.speak({ type, subtype, value }, locale).map(nameOf).join(' ');
  };
}

const PHRASES = {
  'built-in': {
    'num 0': '0',
    'num -1000015': 'minus 1 million 15',
    'num 2000300040': '2 billion 3 hundred thousand 40',
    'num/ord 100': '1 h-hundred',
    'dig/ord 42': '40 h-2',
    'dat 19981015': 'mon-9 h-15 19 90 8',
    'dat/dmy 19050301': 'h-1 of mon-2 19 oh 5',
    'dat/ymd 20000229': '2 thousand mon-1 20 h-9',
    'dat/null 19001231': 'mon-11 30 h-1 19 hundred',
    'dat 20100120': 'mon-0 h-20 20 10',
    'tme 1700': '5 p-m',
    'tme/t12 0005': '12 oh 5 a-m',
    'tme/T12 1230': '12 30 p-m',
    'tme/t24 1700': '17 hundred hours',
    'tme/t24 0905': 'oh 9 oh 5 hours',
    'tme/t24 0000': '0 hundred hours',
    'dur 3661': '1 hour 1 minute vm-and 1 second',
    'dur 7200': '2 hours',
    'dur 0': '0 seconds',
    'mny/USD -110': 'minus 1 letters/dollar vm-and 10 cents',
    'mny 1': '1 cent',
    'mny -0': '0 dollars',
    'mth 01': 'mon-0',
    'wkd 7': 'day-6',
    'sil 15': '(1500)',
    'dig 007': '0 0 7',
    'dig/ndn 5550100': '5 5 5 (300) 0 1 0 0',
    'dig/ndn +1 (800) 555-0100': '1 (300) 8 0 0 (300) 5 5 5 (300) 0 1 0 0',
    'str A3*z#': 'letters/a 3 star letters/z pound',
  },
  en: {
    'dur 3661': '60 1 minutes vm-and 1 second',
    'mny 1250': '12 dollars vm-and 50',
    'mny 5': '0 dollars vm-and 5',
    'dat/dmy 20240704': 'h-4 mon-6 20 20 4',
  },
  es: {
    'num 21': '21',
    'num 31': '30 and 1',
    'num 100': 'hundred',
    'num 101': '100-and 1',
    'num 1500': 'thousand 500',
    'num 21000': '20-and 1M thousand',
    'num 1000000': '1M million',
    'num 1001000000': 'thousand 1M millions',
    'num/ord 123': 'h-hundred h-20 h-3',
    'num/ord 250': '200 50',
    'dat 19981015': '15 es-de mon-9 es-de thousand 900 90 and 8',
    'dat/mdy 20240501': 'mon-4 h-1 es-de 2 thousand 24',
    'tme/t12 1315': '1F and 15 p-m',
    'tme 2100': '20-and 1F hours',
    'tme 0905': '9 0 5',
    'dur 111601': '30 and 1F hours and 1M h-2',
    'mny 100': '1M letters/dollar',
    'mny 200000000': '2 millions es-de dollars',
  },
  fr: {
    'num 21': '20 et 1',
    'num 70': '70',
    'num 71': '60 et 11',
    'num 77': '60 17',
    'num 81': '80 1',
    'num 91': '80 11',
    'num 101': 'hundred 1',
    'num 1200': 'thousand 2 hundred',
    'num 1000000': '1 million',
    'num 2000000000': '2 thousand million',
    'num/ord 1': 'h-1',
    'num/ord 21': '20 et 1',
    'num/ord 71': '60 et h-11',
    'num/ord 1000000': 'h-million',
    'dat 19980801': 'h-1 mon-7 thousand 9 hundred 80 18',
    'dat 20240802': '2 mon-7 2 thousand 20 4',
    'tme 1705': '17 hours 5',
    'tme/t12 1700': '5 hours p-m',
    'mny 1250': '12 dollars et 50',
  },
};

const pad = (number, width) => String(number).padStart(width, '0');
const range = (count, from = 0) => Array.from({ length: count }, (_, i) => i + from);

/** Between them, these reach every word in every position that a grammar treats differently. */
function everyKindOfRequest() {
  const round = [1, 2, 21, 31, 100, 101, 999].flatMap((n) => [n * 1e3, n * 1e6, n * 1e9]);
  const numbers = [...range(1100, 1), ...round, ...round.map((n) => n + 1)];
  const dates = [
    ...range(31, 1).map((day) => `202401${pad(day, 2)}`),
    ...range(12, 1).map((month) => `${1895 + month}${pad(month, 2)}01`),
  ];
  const times = range(1440).map((n) => pad(Math.floor(n / 60) * 100 + (n % 60), 4));
  return [
    ...numbers.flatMap((n) => [`num -${n}`, `num/ord ${n}`, `mny ${n}`, `dur ${n}`]),
    ...range(32).flatMap((n) => [`dur ${n * 3600}`, `dur ${n * 3661}`]),
    ...dates.flatMap((date) => ['mdy', 'dmy', 'ymd'].map((order) => `dat/${order} ${date}`)),
    ...times.flatMap((time) => [`tme/t12 ${time}`, `tme/t24 ${time}`]),
    ...range(7, 1).map((day) => `wkd ${day}`),
    'str abcdefghijklmnopqrstuvwxyz0123456789*#',
  ];
}

const filesUnder = (directory) =>
  readdirSync(directory, { recursive: true }).filter((name) => name.endsWith('.wav'));

describe.each(Object.keys(PHRASES))('the %s voice', (locale) => {
  test('follows its grammar in the tricky cases', async (context) => {
    const say = await speaker(context, locale);
    const said = Object.keys(PHRASES[locale]).map((request) => [request, say(request)]);
    expect(Object.fromEntries(said)).toEqual(PHRASES[locale]);
  });

  test('has every word that a value can need', async (context) => {
    const say = await speaker(context, locale);
    expect(everyKindOfRequest().filter((request) => say(request) === '')).toEqual([]);
  });

  test('speaks any value or refuses it with 400 (property)', async (context) => {
    const say = await speaker(context, locale);
    const kind = fc.constantFrom(
      ...'dat tme dur mny mth wkd dig dig/ndn num num/ord str'.split(' '),
    );
    const value = fc.oneof(fc.string(), fc.stringMatching(/^-?\d{1,13}$/));
    const speaksOrRefuses = (type, text) => {
      try {
        return say(`${type} ${text}`) !== '';
      } catch (error) {
        return error instanceof Refusal && error.code === 400;
      }
    };
    fc.assert(fc.property(kind, value, speaksOrRefuses), propertyRuns(500));
  });
});

test.for([
  ['mth 13', '"13"'],
  ['wkd 0', '"0"'],
  ['dat 19000229', '"19000229"'],
  ['dat 20241301', 'YYYYMMDD'],
  ['dat 20240100', 'YYYYMMDD'],
  ['tme 2460', 'HHMM'],
  ['dur -1', '"-1"'],
  ['num 1e3', '"1e3"'],
  ['num 1000000000000', '999999999999'],
  ['num/ord 0', '"0"'],
  ['dig 12a', '"12a"'],
  ['dig/ndn 12345678', '7 or 10'],
  ['str a-b', '"a-b"'],
  ['sil 36001', '36000'],
  ['mny/EUR 1', '"EUR"'],
  ['mth/ord 1', 'takes none'],
])('%s is refused with its cause', async ([request, cause], context) => {
  const say = await speaker(context, 'built-in');
  const refusal = { code: 400, message: expect.stringContaining(cause) };
  expect(() => say(request)).toThrow(expect.objectContaining(refusal));
});

function tinyVoices(...locales) {
  const root = scratchDirectory();
  return locales.map((locale) => {
    mkdirSync(join(root, locale, 'digits'), { recursive: true });
    writeFileSync(join(root, locale, 'digits/1.gsm'), '');
    return { locale, directory: join(root, locale) };
  });
}

test('the nearest locale speaks: the region, the language, a sibling, then the default', async () => {
  const voices = await SoundPacks.open({
    voices: tinyVoices('es_MX', 'es', 'fr_CA'),
    defaultLocale: 'es_MX',
  });
  const chosen = (locale) =>
    voices.speak({ type: 'dig', value: '1' }, locale)[0].path.split('/').at(-3);
  const asked = ['ES-mx', 'es_AR', 'fr_FR', 'en_GB', 'de_DE', undefined];
  expect(asked.map(chosen)).toEqual(['es_MX', 'es', 'fr_CA', 'en', 'es_MX', 'es_MX']);
});

test('a word that the voice lacks is named', async () => {
  const voices = await SoundPacks.open({ voices: tinyVoices('en_GB') });
  expect(() => voices.speak({ type: 'mth', value: '3' })).toThrow(
    'The en_GB voice has no file for digits/mon-2',
  );
});

test('an unknown language, a wrong directory or a default with no voice stops the start', async () => {
  const wrong = [
    { voices: tinyVoices('it') },
    { voices: [{ locale: 'fr', directory: scratchDirectory() }] },
    { voices: [], defaultLocale: 'fr' },
  ];
  for (const options of wrong) await expect(SoundPacks.open(options)).rejects.toThrow(SetupError);
});

test('the built-in media are small, and every word is short and at an even level', async (context) => {
  needs(context, 'sox');
  const media = packageFile('media');
  const bytes = filesUnder(media).reduce((sum, name) => sum + statSync(join(media, name)).size, 0);
  expect(bytes).toBeLessThan(1_500_000);
  for (const name of filesUnder(BUILT_IN)) {
    const pcm = samplesOf(await outputOf('sox', [join(BUILT_IN, name), '-t', 's16', '-']));
    // A word that the synthesiser doesn't know comes out spelled, and so much longer.
    expect(pcm.length / 8, name).toSatisfy((ms) => ms > 200 && ms < 1200);
    expect(decibels(rms(pcm) / 32768), name).toSatisfy((db) => db > -25 && db < -18);
  }
});
