// Runs in the demuxing process only: the server itself never loads mediabunny for a prompt.
import {
  BufferSource,
  type EncodedPacket,
  EncodedPacketSink,
  FLAC,
  Input,
  type InputTrack,
  MATROSKA,
  MP4,
  OGG,
  QTFF,
  WEBM,
} from 'mediabunny';
import { messageOf } from '../../../support/errors.js';
import { Unplayable, tooLong, unsupported } from '../../unplayable.js';
import { damagedFlac } from '../flac/read.js';
import { UNEDITED, editsOf } from '../mp4/edit-list.js';
import { isOggFlac, nativeFlacOf, oggEndMs, oggStartMs } from '../ogg/read.js';
import { type DemuxReply, MESSAGE_BYTES, type TrackHeader, type TrackKind } from './tracks.js';

const MAX_PACKETS = { audio: 1_500_000, video: 250_000 };
const BATCH_PACKETS = 2048;
const MAX_DESCRIPTION_BYTES = 64 * 1024;

export interface DemuxJob {
  file: Buffer;
  codecs: string[];
  maxSeconds: number;
  reply: (reply: DemuxReply) => Promise<void>;
}

async function codecOf(track: InputTrack): Promise<string> {
  const name = (await track.getCodec()) ?? String(await track.getInternalCodecId());
  return name.slice(0, 32).replace(/[^ -~]/g, '?');
}

/** Prefers a codec that we can use, then the file's default track, then the first. */
async function chooseTrack(
  tracks: InputTrack[],
  kind: TrackKind,
  codecs: string[],
): Promise<InputTrack | undefined> {
  let best: { track: InputTrack; score: number } | undefined;
  for (const track of tracks.filter(({ type }) => type === kind)) {
    const isUsable = codecs.includes(await codecOf(track));
    const score = (isUsable ? 2 : 0) + ((await track.getDisposition()).default ? 1 : 0);
    if (!best || score > best.score) best = { track, score };
  }
  return best?.track;
}

async function descriptionOf(track: InputTrack): Promise<Uint8Array | undefined> {
  if (!track.isAudioTrack() && !track.isVideoTrack()) return undefined;
  // If the codec needs a configuration, its decoder refuses the track later.
  const config: unknown = await track.getDecoderConfig().catch(() => undefined);
  const description = (config as { description?: unknown } | null | undefined)?.description;
  if (!(description instanceof Uint8Array)) return undefined;
  return description.subarray(0, MAX_DESCRIPTION_BYTES);
}

function batchOf(packets: EncodedPacket[], startMs: number): DemuxReply {
  const batch = {
    data: Buffer.concat(packets.map(({ data }) => data)),
    sizes: packets.map(({ data }) => data.length),
    showMs: packets.map(({ timestamp }) => timestamp * 1000 - startMs),
    durationsMs: packets.map(({ duration }) => duration * 1000),
  };
  return { type: 'packets', batch };
}

/** Returns the last packet. Times are sent as counted from `startMs`. */
async function sendPackets(
  track: InputTrack,
  { kind, endMs }: TrackHeader,
  startMs: number,
  job: DemuxJob,
): Promise<EncodedPacket | undefined> {
  const sink = new EncodedPacketSink(track);
  const waiting: EncodedPacket[] = [];
  let last: EncodedPacket | undefined;
  let [count, bytes, sentBytes] = [0, 0, 0];
  try {
    for (let next = await sink.getFirstPacket(); next; next = await sink.getNextPacket(next)) {
      const showMs = next.timestamp * 1000 - startMs;
      if (Math.min(showMs, endMs) > job.maxSeconds * 1000) throw tooLong(job.maxSeconds);
      if (++count > MAX_PACKETS[kind]) {
        throw new Unplayable(`has more than ${MAX_PACKETS[kind]} ${kind} packets`, 413);
      }
      // A damaged index can list the same bytes many times. The 8 spare bytes a packet allow for
      // Matroska's header stripping.
      bytes += next.data.length;
      if (count > job.file.length || bytes > job.file.length + 8 * count) {
        throw new Unplayable('has a damaged index, which lists more data than there is');
      }
      last = next;
      if (waiting.push(next) < BATCH_PACKETS && bytes - sentBytes < MESSAGE_BYTES) continue;
      await job.reply(batchOf(waiting.splice(0), startMs));
      sentBytes = bytes;
    }
  } catch (error) {
    if (error instanceof Unplayable) throw error;
    // For this, mediabunny's own message is advice to programmers.
    const cause = /^Encrypted/.test(messageOf(error)) ? 'it is encrypted' : messageOf(error);
    await job.reply({ type: 'damage', cause });
  }
  if (waiting.length > 0) await job.reply(batchOf(waiting, startMs));
  return last;
}

/** mediabunny stops silently at a FLAC frame whose header is damaged. */
function checkFlacEnd(file: Buffer, last: EncodedPacket | undefined): void {
  if (last && !file.subarray(-last.data.length).equals(last.data)) throw damagedFlac();
}

/** mediabunny finds no track in Ogg of another codec. */
function unknownOgg(file: Buffer): Unplayable {
  const codec = /Speex|theora/.exec(file.toString('latin1', 0, 64))?.[0];
  if (codec) return unsupported(codec === 'Speex' ? 'Ogg Speex' : 'Ogg Theora');
  return new Unplayable('is an Ogg file that is damaged, or has no Opus, Vorbis or FLAC audio');
}

/** Sends the best audio and video track, and returns the name of the format. */
export async function demux(job: DemuxJob): Promise<string> {
  if (isOggFlac(job.file)) {
    await demux({ ...job, file: nativeFlacOf(job.file) });
    return OGG.name;
  }
  const source = new BufferSource(job.file);
  const input = new Input({ source, formats: [MP4, QTFF, WEBM, MATROSKA, OGG, FLAC] });
  try {
    const format = await input.getFormat();
    const tracks = await input.getTracks();
    if (format === OGG && tracks.length === 0) throw unknownOgg(job.file);
    for (const kind of ['video', 'audio'] as const) {
      const track = await chooseTrack(tracks, kind, job.codecs);
      if (!track) continue;
      const header: TrackHeader = {
        kind,
        codec: await codecOf(track),
        description: await descriptionOf(track),
        rateHz: track.isAudioTrack() ? await track.getSampleRate() : 0,
        channels: track.isAudioTrack() ? await track.getNumberOfChannels() : 0,
        rotationDegrees: track.isVideoTrack() ? await track.getRotation() : 0,
        ...(format === MP4 || format === QTFF ? editsOf(job.file, track.id) : UNEDITED),
      };
      let startMs = 0;
      if (format === OGG) {
        const endMs = oggEndMs(job.file, header);
        const first = await new EncodedPacketSink(track).getFirstPacket();
        if (first) startMs = oggStartMs(first, header);
        header.endMs = endMs - startMs;
      }
      await job.reply({ type: 'track', header });
      if (!job.codecs.includes(header.codec)) continue;
      const last = await sendPackets(track, header, startMs, job);
      if (format === FLAC) checkFlacEnd(job.file, last);
    }
    if (format === QTFF) return 'QuickTime';
    return job.file.toString('latin1', 4, 10) === 'ftyp3g' ? '3GP' : format.name;
  } finally {
    input.dispose();
  }
}
