import type { Engine } from '../../../media/engine/engine.js';
import type { LiveCall } from '../../../events/call-view.js';
import type { CallLocation } from '../../../events/call-events.js';
import { type LiveAudio, mediaOf, type LiveVideo, videoOf } from './live-media.js';
import type { Selection } from './selection.js';

/** Any other service comes after these. */
const SERVICE_ORDER = ['conf', 'ivr', 'annc'];

/** One conference, or all the calls of another service. */
interface Group<Call> extends CallLocation {
  /** The number of matching calls, across all pages. */
  total: number;
  calls: Call[];
}

export interface LivePage {
  total: number;
  groups: Group<Omit<LiveCall, 'legId'> & { media?: LiveAudio; video?: LiveVideo }>[];
}

function isSelected(call: LiveCall, { view, search }: Selection): boolean {
  if (view !== 'all' && (view === 'conferences') !== (call.service === 'conf')) return false;
  if (!search) return true;
  if (call.video && ['video', call.video.codec.toLowerCase()].includes(search)) return true;
  const texts = [call.from, call.callId, call.conference ?? '', ...Object.values(call.tags)];
  return texts.some((text) => text.toLowerCase().includes(search));
}

function grouped(calls: LiveCall[]): Group<LiveCall>[] {
  const groups = new Map<string, Group<LiveCall>>();
  for (const call of calls) {
    const { service, conference } = call;
    const key = conference === undefined ? service : `=${conference}`;
    let group = groups.get(key);
    if (!group) groups.set(key, (group = { service, conference, total: 0, calls: [] }));
    group.total = group.calls.push(call);
  }
  // Sorted by name, so that a conference keeps its position when its first leg leaves.
  const rank = ({ service }: CallLocation): number =>
    SERVICE_ORDER.includes(service) ? SERVICE_ORDER.indexOf(service) : SERVICE_ORDER.length;
  return [...groups.values()].sort(
    (a, b) => rank(a) - rank(b) || ((a.conference ?? '') < (b.conference ?? '') ? -1 : 1),
  );
}

/** The media threads are asked only about the legs on the page. */
export async function livePage(
  all: LiveCall[],
  selection: Selection,
  engine: Pick<Engine, 'inspect'>,
): Promise<LivePage> {
  const matching = all.filter((call) => isSelected(call, selection));
  let start = selection.offset;
  const shown = grouped(matching).flatMap((group) => {
    const calls = group.calls.slice(Math.max(0, start), Math.max(0, start + selection.limit));
    start -= group.total;
    return calls.length > 0 ? { ...group, calls } : [];
  });
  const legIds = shown.flatMap(({ calls }) => calls.flatMap(({ legId }) => legId ?? []));
  const readings = await engine.inspect(legIds);
  // The leg that a call is watching may be on another page, or not match the search.
  let byLeg: Map<number | undefined, LiveCall> | undefined;
  const callOfLeg = (legId: number): LiveCall | undefined =>
    (byLeg ??= new Map(all.filter(({ video }) => video).map((call) => [call.legId, call]))).get(
      legId,
    );
  const groups = shown.map((group) => ({
    ...group,
    calls: group.calls.map(({ legId, ...call }) => {
      const reading = legId === undefined ? undefined : readings.get(legId);
      const video = call.video && videoOf(call.video, reading, callOfLeg);
      return { ...call, media: reading && mediaOf(reading), video };
    }),
  }));
  return { total: matching.length, groups };
}
