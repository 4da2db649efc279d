import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const ROOT = fileURLToPath(new URL('../', import.meta.url));

function pagesUnder(folder: string): string[] {
  return readdirSync(ROOT + folder, { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`;
    // examples/service has node_modules once somebody has tried it.
    if (entry.isDirectory()) return entry.name === 'node_modules' ? [] : pagesUnder(path);
    return path.endsWith('.md') ? [path] : [];
  });
}

/** A page without its code blocks, in which `#` starts a comment and `[a](b)` is a call. */
const proseOf = (page: string) => readFileSync(ROOT + page, 'utf8').replace(/^ *```.*?^ *```/gms, '');

/** The anchors that GitHub gives a page's headings. A repeated one is numbered. */
function anchorsOf(page: string): Set<string> {
  const anchors = new Set<string>();
  for (const [, heading] of proseOf(page).matchAll(/^#+ (.+)$/gm)) {
    const words = heading.replace(/\]\([^)]*\)/g, '').replace(/[^\p{L}\p{N}_ -]/gu, '');
    const first = words.trim().toLowerCase().replaceAll(' ', '-');
    let anchor = first;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${first}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

/** A page's relative links and images, inline or by reference, with paths from the root. */
function linksOf(page: string) {
  const prose = proseOf(page).replace(/`[^`\n]*`/g, '');
  return [...prose.matchAll(/(?:\]\(|^\[[^\]\n]+\]: +)([^)\s]+)/gm)]
    .filter(([, link]) => !URL.canParse(link))
    .map(([, link]) => {
      const [file, anchor] = link.split('#').map(decodeURIComponent);
      return { link, anchor, path: file ? posix.join(posix.dirname(page), file) : page };
    });
}

const PAGES = ['README.md', ...pagesUnder('docs'), ...pagesUnder('examples')];

test.each(PAGES)('every relative link and anchor in %s resolves', (page) => {
  const broken = linksOf(page).filter(
    ({ path, anchor }) =>
      !existsSync(ROOT + path) || (anchor && !(PAGES.includes(path) && anchorsOf(path).has(anchor))),
  );
  expect(broken.map(({ link }) => link)).toEqual([]);
});

test('every page is reachable from the README', () => {
  const reached = new Set(['README.md']);
  for (const page of reached) {
    for (const { path } of linksOf(page)) {
      // A link to a folder shows its README.
      for (const shown of [path, posix.join(path, 'README.md')]) if (PAGES.includes(shown)) reached.add(shown);
    }
  }
  expect(PAGES.filter((page) => !reached.has(page))).toEqual([]);
});
