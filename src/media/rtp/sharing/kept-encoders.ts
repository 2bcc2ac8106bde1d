// Copies of encoders as they stood where a cached prompt ends, so that it can be continued exactly.
import type { EncodingFormat, FrameEncoder } from '../../codecs/frame-encoder.js';

/** Each takes about 40 KB. Without its copy, a prompt is continued by a primed encoder. */
const MAX_KEPT = 64;

const kept = new Map<number, FrameEncoder>();

export function keepEncoder(history: number, encoder: FrameEncoder, format: EncodingFormat): void {
  if (!encoder.continueFrom || kept.has(history)) return;
  const copy = format.createEncoder();
  copy.continueFrom?.(encoder);
  kept.set(history, copy);
  if (kept.size <= MAX_KEPT) return;
  const [[oldestHistory, oldest]] = kept;
  kept.delete(oldestHistory);
  oldest.close();
}

export function keptEncoder(history: number): FrameEncoder | undefined {
  return kept.get(history);
}
