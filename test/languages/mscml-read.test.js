import { describe, expect, test } from 'vitest';
import { compileH248Map, compileMgcpMap } from '../../src/languages/digit-grammars/digit-map.js';
import { compileDregex } from '../../src/languages/digit-grammars/dregex.js';
import { readRequest } from '../../src/languages/mscml/read.js';

const read = (xml) =>
  readRequest(Buffer.from(`<MediaServerControl><request>${xml}</request></MediaServerControl>`));

function requestOf(xml) {
  const reading = read(xml);
  expect(reading).toEqual({ kind: 'request', request: expect.anything(), ignored: [] });
  return reading.request;
}
const promptOf = (attributes, items) =>
  requestOf(`<play><prompt ${attributes}>${items}</prompt></play>`).prompt;
const rulesOf = (attributes, content = '') =>
  requestOf(`<playcollect ${attributes}>${content}</playcollect>`).rules;
const UNCHANGED = { gainDeltaDb: 0, rateDeltaPercent: 0 };
const audio = (url, more) => ({ kind: 'audio', url, ...UNCHANGED, ...more });

describe('a prompt', () => {
  test('has defaults', () => {
    expect(promptOf('', '<audio url="a"/>')).toEqual({
      items: [audio('a')],
      repeat: 1,
      delayMs: 0,
      durationMs: Infinity,
      offsetMs: 0,
      stopOnError: false,
      ...UNCHANGED,
    });
  });

  test('keeps its attributes and the order of its items', () => {
    const prompt = promptOf(
      'locale="fr-ca" repeat="infinite" delay="1.5s" duration="900ms" offset="20" gain="-3" ratedelta="+10%" stoponerror="1"',
      '<audio url="a" encoding="ALAW" gaindelta="2dB" rate="-5"/><variable type="Money" subtype="usd" value="-5"/><audio url="b"/>',
    );
    expect(prompt).toEqual({
      items: [
        audio('a', { encoding: 'alaw', gainDeltaDb: 2, ratePercent: -5 }),
        { kind: 'variable', type: 'mny', subtype: 'USD', value: '-5' },
        audio('b'),
      ],
      locale: 'fr_CA',
      repeat: Infinity,
      delayMs: 1500,
      durationMs: 900,
      offsetMs: 20,
      gainDb: -3,
      gainDeltaDb: 0,
      rateDeltaPercent: 10,
      stopOnError: true,
    });
  });

  test.each([
    ['file:////p/', 'a.wav', 'file:////p/a.wav'],
    ['http://localhost/p/', '/a.wav', 'http://localhost/p/a.wav'],
    ['http://localhost/get?file=', 'a.wav', 'http://localhost/get?file=a.wav'],
    ['http://localhost/p/', 'FILE:///a b.wav', 'FILE:///a b.wav'],
  ])('with the base %s and the URL %s plays %s', (base, url, whole) => {
    expect(promptOf(`baseurl="${base}"`, `<audio url="${url}"/>`).items).toEqual([audio(whole)]);
  });

  test.each([
    ['type="date" subtype="DMY"', 'dat', 'dmy'],
    ['type="digits" subtype="null"', 'dig', undefined],
    ['type="silence" subtype="gen"', 'sil', undefined],
    ['type="num" subtype="ordinal"', 'num', 'ord'],
  ])('reads a variable with %s', (attributes, type, subtype) => {
    const { items } = promptOf('', `<variable ${attributes} value="1"/>`);
    expect(items).toEqual([{ kind: 'variable', type, subtype, value: '1' }]);
  });

  test('comes after a prompturl', () => {
    const { prompt } = requestOf(
      '<play prompturl="a" promptencoding="msgsm" offset="2s"><prompt baseurl="p/"><audio url="b"/></prompt></play>',
    );
    expect(prompt.items).toEqual([audio('a', { encoding: 'msgsm' }), audio('p/b')]);
    expect(prompt.offsetMs).toBe(2000);
  });

  test('with nothing in it is no prompt', () => {
    expect(requestOf('<playcollect prompturl=""><prompt/></playcollect>').prompt).toBeUndefined();
  });
});

describe('playcollect', () => {
  test('has defaults', () => {
    expect(requestOf('<playcollect/>')).toEqual({
      type: 'playcollect',
      barge: true,
      clearDigits: false,
      skipMs: 6000,
      maskDigits: false,
      rules: {
        grammars: [],
        returnKey: { key: '#', explicit: false },
        escapeKey: { key: '*', explicit: false },
        firstDigitMs: 5000,
        interDigitMs: 2000,
        criticalMs: 2000,
        extraDigitMs: 1000,
      },
    });
  });

  test('keeps its attributes', () => {
    const xml = `<playcollect id="A 1" barge="NO" cleardigits="no" maskdigits="true" ffkey="6" rwkey="a" skipinterval="2S" maxDigits="4"
      returnkey="&#35;" escapekey="" firstdigittimer="Infinite" interdigittimer="3s" extradigittimer="immediate"/>`;
    expect(requestOf(xml)).toEqual({
      type: 'playcollect',
      id: 'A 1',
      barge: false,
      clearDigits: true,
      maskDigits: true,
      forwardKey: '6',
      rewindKey: 'A',
      skipMs: 2000,
      rules: {
        grammars: [],
        maxDigits: 4,
        returnKey: { key: '#', explicit: true },
        firstDigitMs: Infinity,
        interDigitMs: 3000,
        criticalMs: 3000,
        extraDigitMs: 0,
      },
    });
    expect(rulesOf('interdigitcriticaltimer="7"').criticalMs).toBe(7);
  });

  test('drops a default key that is given the other role', () => {
    expect(rulesOf('escapekey="#"').returnKey).toBeUndefined();
    expect(rulesOf('returnkey="*"').escapeKey).toBeUndefined();
  });

  test.each([
    [
      '<pattern><regex value="1" name="One"/><regex value="x."/></pattern><prompt/>',
      [compileDregex('1', 'One'), compileDregex('x.')],
    ],
    ['<pattern><mgcpdigitmap value="x.T" name="m"/></pattern>', [compileMgcpMap('x.T', 'm')]],
    ['<pattern><megacodigitmap value="Ex."/></pattern>', [compileH248Map('Ex.')]],
    ['<regex type="mgcpdigitmap" value="(1|2|3x)"/>', [compileMgcpMap('(1|2|3x)')]],
  ])('compiles %s', (content, grammars) => {
    expect(rulesOf('', content).grammars).toEqual(grammars);
  });
});

test.each([
  ['<stop id=""/>', { id: '' }],
  [
    '<playrecord recurl="r"/>',
    {
      barge: true,
      clearDigits: false,
      escapeKey: '*',
      recordUrl: 'r',
      encoding: 'ulaw',
      mode: 'overwrite',
      durationMs: Infinity,
      beep: true,
      initialSilenceMs: 3000,
      endSilenceMs: 4000,
      stopKeys: '0123456789*#ABCD',
    },
  ],
  [
    '<playrecord recurl="R" cleardigits="yes" escapekey="" recencoding="alaw" mode="Append" duration="9s" beep="no" initsilence="infinite" endsilence="1" recstopmask="a#"/>',
    {
      barge: true,
      clearDigits: true,
      recordUrl: 'R',
      encoding: 'alaw',
      mode: 'append',
      durationMs: 9000,
      beep: false,
      initialSilenceMs: Infinity,
      endSilenceMs: 1,
      stopKeys: 'A#',
    },
  ],
  [
    '<managecontent src="file:///a" action="delete"/>',
    { action: 'delete', sourceUrl: 'file:///a' },
  ],
  [
    '<managecontent src="a" dest="http://localhost/" name="F"/>',
    {
      action: 'move',
      sourceUrl: 'a',
      destinationUrl: 'http://localhost/',
      method: 'post',
      fieldName: 'F',
      timeoutMs: 10_000,
    },
  ],
  [
    '<managecontent src="a" dest="https://localhost/" httpmethod="PUT" mimetype="audio/basic" fetchtimeout="2s"/>',
    {
      action: 'move',
      sourceUrl: 'a',
      destinationUrl: 'https://localhost/',
      method: 'put',
      mimeType: 'audio/basic',
      timeoutMs: 2000,
    },
  ],
  [
    '<faxrecord recurl="in.tif"/>',
    { sendUrls: [], stopOnError: false, recordUrl: 'in.tif', localId: '' },
  ],
  [
    '<faxplay lclid="L" rmtid="R" prompturl="a" promptencoding="tiff"><prompt baseurl="p/" stoponerror="yes"><audio url="b"/></prompt></faxplay>',
    { sendUrls: ['a', 'p/b'], stopOnError: true, localId: 'L', remoteId: 'R' },
  ],
  ['<configure_conference/>', {}],
  [
    '<configure_conference reservedtalkers="8" reserveconfmedia="no"><subscribe><events><activetalkers report="yes"/></events></subscribe></configure_conference>',
    {
      reservedTalkers: 8,
      reserveConfMedia: false,
      activeTalkers: { report: true, intervalMs: 60_000 },
    },
  ],
  ['<configure_leg/>', {}],
  [
    '<configure_leg type="listener" mixmode="PRIVATE" dtmfclamp="no" toneclamp="yes"><configure_team/></configure_leg>',
    {
      legType: 'listener',
      mixMode: 'private',
      dtmfClamp: false,
      toneClamp: true,
      team: { action: 'query', teammates: [] },
    },
  ],
  [
    '<configure_leg><configure_team id="A" action="set"><teammate id="B"/><teammate id="c"/><teammate id="B"/></configure_team></configure_leg>',
    { team: { id: 'A', action: 'set', teammates: ['B', 'c'] } },
  ],
  [
    '<configure_leg><outputgain><fixed level="-6"/></outputgain><inputgain><auto startlevel="1" targetlevel="-20" silencethreshold="-50"/></inputgain></configure_leg>',
    {
      outputGain: { kind: 'fixed', db: -6 },
      inputGain: { kind: 'auto', startDb: 1, targetDbm0: -20, silenceDbm0: -50 },
    },
  ],
  ['<configure_leg><inputgain/></configure_leg>', { inputGain: { kind: 'fixed', db: 0 } }],
  [
    '<configure_leg><subscribe><events><signal type="CED" report="yes"/><keypress report="both"/><signal type="400" report="yes"/><signal type="ced" report="no"/></events></subscribe></configure_leg>',
    {
      keypress: { report: 'both', maskDigits: false },
      signals: [
        { type: 'CED', report: false },
        { type: '400', report: true },
      ],
    },
  ],
])('%s has these values and no others', (xml, values) => {
  expect(requestOf(xml)).toEqual({ type: /\w+/.exec(xml)[0], ...values });
});

test('unknown attributes are listed and have no effect', () => {
  const { request, ignored } = read(
    '<play constructor="1" prompt="2"><prompt><audio url="a" x="1"/><audio url="b" x="2"/></prompt></play>',
  );
  expect(ignored).toEqual(['play@constructor', 'play@prompt', 'audio@x']);
  expect(request.prompt.items).toEqual([audio('a'), audio('b')]);
});

test.each([
  ['<playcollect barge="maybe"/>', '<playcollect> barge must be yes or no, not "maybe"'],
  ['<playcollect maxdigits="0"/>', 'maxdigits must be a whole number from 1'],
  ['<playcollect firstdigittimer="-1"/>', 'firstdigittimer must be a time such as 500'],
  ['<playcollect returnkey="##"/>', 'returnkey must be one of the keys'],
  ['<playcollect returnkey="a" escapekey="A"/>', 'returnkey and escapekey must be different'],
  ['<playcollect ffkey="1" rwkey="1"/>', 'ffkey and rwkey must be different keys'],
  ['<playcollect maxdigits="1"><regex value="1"/></playcollect>', 'maxdigits or a grammar'],
  ['<playcollect><pattern/></playcollect>', '<pattern> needs a <regex>'],
  [
    '<playcollect><pattern><regex value="1"/><mgcpdigitmap value="1"/></pattern></playcollect>',
    'another grammar with a digit map',
  ],
  [
    '<playcollect><regex value="1q"/></playcollect>',
    '<regex> value "1q": expected a key at position 2',
  ],
  [`<playcollect>${'<regex value="x{512}"/>'.repeat(8)}</playcollect>`, 'limit of 4096 positions'],
  ['<play/>', '<play> needs a prompturl, or a <prompt>'],
  ['<play><promt/></play>', "<play> can't hold <promt>; it takes <prompt>"],
  ['<play><prompt/><prompt/></play>', '<play> can hold only one <prompt>'],
  ['<play><prompt><audio url="a"/><audio/></prompt></play>', '<audio> needs the attribute url'],
  ['<play><prompt><audio url=" "/></prompt></play>', '<audio> needs a URL in the attribute url'],
  [
    '<play><prompt><audio url="a" encoding="mp3"/></prompt></play>',
    '<audio> encoding must be ulaw, alaw or msgsm, not "mp3"',
  ],
  [
    '<play><prompt gain="1" gaindelta="1"><audio url="a"/></prompt></play>',
    '<prompt> can have gain or gaindelta',
  ],
  [
    '<play><prompt><audio url="a" rate="1" ratedelta="1"/></prompt></play>',
    '<audio> can have rate or ratedelta',
  ],
  [
    '<play><prompt><variable type="tme" subtype="mdy" value="1"/></prompt></play>',
    'subtype must be t12 or t24 for the type tme',
  ],
  ['<play prompturl="a" offset="infinite"/>', 'offset must be a time'],
  ['<playrecord/>', '<playrecord> needs the attribute recurl'],
  ['<managecontent src="a"/>', 'needs a URL in the attribute dest'],
  ['<managecontent src="http://localhost/" action="delete"/>', 'src must be a file: URL'],
  ['<managecontent src="a" dest="file:///b"/>', 'dest must be an http: or https: URL'],
  ['<managecontent src="a" dest="http://localhost/"/>', 'needs the attribute name'],
  ['<managecontent src="a" dest="http://localhost/" name="f" fetchtimeout="0"/>', 'at least 1ms'],
  [
    '<managecontent src="a" dest="http://localhost/" name="f" mimetype="a/b&#10;X: y"/>',
    'mimetype must be a type such as audio/x-wav, not "a/b X: y"',
  ],
  ['<faxplay/>', 'needs a recurl, a prompturl or a <prompt>'],
  ['<faxplay><prompt><variable type="dig" value="1"/></prompt></faxplay>', "can't hold <variable>"],
  [
    '<configure_leg><inputgain><auto/><fixed/></inputgain></configure_leg>',
    '<auto> or <fixed>, but not both',
  ],
  ['<stop/><stop/>', 'A body can hold one request'],
  ['<stop><stop/></stop>', 'it takes no elements'],
])('a faulty request is told why (%#)', (xml, cause) => {
  const [type] = /\w+/.exec(xml);
  const reading = read(xml.replace(type, `${type} id="7"`));
  expect(reading).toEqual({
    kind: 'faulty',
    type,
    id: '7',
    line: 1,
    text: expect.stringContaining(cause),
  });
});
