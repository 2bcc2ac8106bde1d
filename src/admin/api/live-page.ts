import type { Engine, LegReading } from '../../engine/engine.js';
import type { LiveCall } from '../../events/call-view.js';
import type { Place } from '../../events/entries.js';
import type { Selection } from './selection.js';

const SERVICE_ORDER = ['conf', 'ivr', 'annc'];

interface Media {
  levelDbm0?: number;
  talking: boolean;
  lossPercent?: number;
  jitterMs?: number;
}

/** A conference, or all IVR calls, or all announcements. */
interface Group<Call> extends Place {
  /** The calls that match, on this page or another. */
  total: number;
  calls: Call[];
}

export interface LivePage {
  total: number;
  groups: Group<Omit<LiveCall, 'legId'> & { media?: Media }>[];
}

function tenths(value: number): number {
  return Math.round(value * 10) / 10;
}

function mediaOf({ levelDbm0, talking, quality }: LegReading): Media {
  const media = { levelDbm0: levelDbm0 && tenths(levelDbm0), talking };
  if (!quality?.packetsReceived) return media;
  const lost = Math.max(0, quality.packetsLost);
  const lossPercent = tenths((100 * lost) / (lost + quality.packetsReceived));
  return { ...media, lossPercent, jitterMs: tenths(quality.jitterMs) };
}

function isSelected(call: LiveCall, { view, search }: Selection): boolean {
  if (view !== 'all' && (view === 'conferences') !== (call.service === 'conf')) return false;
  if (!search) return true;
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
  // By name, so that a room keeps its place when its first leg leaves.
  const rank = ({ service }: Place): number => SERVICE_ORDER.indexOf(service);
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
  const groups = shown.map((group) => ({
    ...group,
    calls: group.calls.map(({ legId, ...call }) => {
      const reading = legId === undefined ? undefined : readings.get(legId);
      return { ...call, media: reading && mediaOf(reading) };
    }),
  }));
  return { total: matching.length, groups };
}
