// Appends to a copy of a movie and renames it, so a crash leaves the old file or the new.
import { renameDurably, withFile } from '../disk.js';
import { Unrecordable } from '../unrecordable.js';
import { MovieFile } from '../containers/movie/movie-file.js';
import { readMovie } from '../containers/movie/stored-movie.js';
import { workPath } from './work-files.js';

/** Returns the size and length of the whole file. The caller holds the target's lock. */
export function appendMovie(
  target: string,
  draft: MovieFile,
  draftMs: number,
): Promise<{ bytes: number; durationMs: number }> {
  return withFile(target, 'r', async (file) => {
    const earlier = await readMovie(file, target);
    const firstKeyframe = earlier?.firstKeyframe ?? draft.firstKeyframe;
    if (
      !earlier ||
      (draft.firstKeyframe && draft.firstKeyframe.traits.codec !== firstKeyframe?.traits.codec)
    ) {
      throw new Unrecordable('a file with other tracks has taken its name');
    }
    const path = workPath('copy', target);
    const whole = { bytes: 0, durationMs: 0 };
    const copy = await MovieFile.create(path, draft.container, firstKeyframe, async (movie) => {
      await movie.addMovie(earlier);
      // The new audio starts at a packet boundary, so a little silence comes before it.
      whole.durationMs = movie.packetsMs + draftMs;
      await movie.addMovie(draft.snapshot());
      await movie.finalize(whole.durationMs);
      whole.bytes = (await movie.file.stat()).size;
      // Some file systems have no modes.
      await movie.file.chmod((await file.stat()).mode & 0o777).catch(() => undefined);
      await renameDurably(path, target);
    });
    await copy.file.close().catch(() => undefined);
    return whole;
  });
}
