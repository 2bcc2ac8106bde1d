// The links, anchors and source paths in the project's Markdown lead somewhere.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const INDEX = 'docs/README.md';
const NOT_SOURCE = /^(\.|node_modules$|dist$|recordings$|demo-output$)/;

const exists = (path) => existsSync(join(ROOT, path));
const textOf = (page) => readFileSync(join(ROOT, page), 'utf8');
const proseOf = (page) => textOf(page).replace(/^ *```[^]*?^ *```/gm, '');

function pagesIn(folder) {
  return readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (NOT_SOURCE.test(path)) return [];
    if (entry.isDirectory()) return pagesIn(path);
    return path.endsWith('.md') ? [path] : [];
  });
}
const PAGES = pagesIn('.');

/** As GitHub makes them: a repeated heading gets -1, -2 and so on. */
function anchorsOf(page) {
  const slugs = [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/\]\([^)]*\)|[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const repeats = slugs.slice(0, index).filter((earlier) => earlier === slug).length;
    return repeats > 0 ? `${slug}-${repeats}` : slug;
  });
}

/** Inline links, images and link definitions that have no URL scheme. */
function relativeLinksOf(page) {
  const prose = proseOf(page).replace(/`[^`]*`/g, 'code');
  return [...prose.matchAll(/(?:\]\(|^\[[^\]]+\]: +)([^)\s]+)/gm)]
    .map(([, link]) => link)
    .filter((link) => !/^[a-z]+:/.test(link))
    .map((link) => {
      const [path, anchor] = link.split('#');
      return { where: `${page}: ${link}`, target: path ? join(dirname(page), path) : page, anchor };
    });
}

test('every relative link and anchor resolves', () => {
  const links = PAGES.flatMap(relativeLinksOf);
  expect(links.length).toBeGreaterThan(100);
  const resolves = ({ target, anchor }) =>
    exists(target) && (!anchor || !target.endsWith('.md') || anchorsOf(target).includes(anchor));
  expect(links.filter((link) => !resolves(link)).map(({ where }) => where)).toEqual([]);
});

test('the index links to every page', () => {
  const listed = ['README.md', INDEX, ...relativeLinksOf(INDEX).map(({ target }) => target)];
  expect(PAGES.filter((page) => !listed.includes(page))).toEqual([]);
});

// A path with a placeholder, such as test/NAME.test.js or src/*.ts, is checked up to that folder.
test('every path under src, test or scripts that a page names exists', () => {
  const named = PAGES.flatMap((page) =>
    [...textOf(page).matchAll(/(?<![\w/.-])(?:src|test|scripts)\/[\w./*<{-]*/g)].map(([path]) => ({
      page,
      path: path.replace(/[^/]*(?:[*<{]|[A-Z]{2}).*|\.+$/, ''),
    })),
  );
  expect(named.length).toBeGreaterThan(5);
  expect(named.filter(({ path }) => !exists(path))).toEqual([]);
});
