// An ESLint rule for the shape of the source. The usual plugins overlook imports of types, and know nothing of folders.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join, posix, relative, sep } from 'node:path';
import ts from 'typescript';

/** The files of ours that a text imports, re-exports or loads, for their values or their types. */
function importsIn(file, text) {
  // TypeScript's quick scanner misses `export * as`.
  return ts
    .preProcessFile(text.replace(/export(?= (type )?\* as )/g, 'import'))
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({ to: posix.join(file, '..', fileName.replace(/\.js$/, '.ts')), pos }));
}

/** Where two paths part: `a/b/c.ts` and `a/d/e/f.ts` give the siblings `a/b` and `a/d`. */
function siblings(from, to) {
  const paths = [from.split('/'), to.split('/')];
  const depth = paths[0].findIndex((name, index) => name !== paths[1][index]);
  return paths.map((names) => names.slice(0, depth + 1).join('/'));
}

const isFolder = (path) => path !== '' && !path.endsWith('.ts');
const slashed = (path) => path.replaceAll(sep, '/');

/** By path, for as long as the file is unchanged. An editor keeps the rule loaded for days. */
const scanned = new Map();

function importsOnDisk(root, file) {
  const path = join(root, file);
  const { mtimeMs } = statSync(path);
  if (scanned.get(path)?.mtimeMs !== mtimeMs) {
    scanned.set(path, { mtimeMs, imports: importsIn(file, readFileSync(path, 'utf8')) });
  }
  return scanned.get(path).imports;
}

/** What each file imports, and which of its siblings each folder imports. */
function readGraph(root, tops) {
  const graph = new Map();
  const link = (from, to) => graph.set(from, (graph.get(from) ?? new Set()).add(to));
  for (const top of tops) {
    for (const name of readdirSync(join(root, top), { recursive: true })) {
      if (!name.endsWith('.ts')) continue;
      const file = `${top}/${slashed(name)}`;
      for (const { to } of importsOnDisk(root, file)) {
        link(file, to);
        const folders = siblings(file, to);
        if (folders.every(isFolder)) link(...folders);
      }
    }
  }
  return graph;
}

/** The shortest circle that an import closes, if any. */
function circle(graph, from, to) {
  const ways = new Map([[to, `${from} → ${to}`]]);
  for (const [place, way] of ways) {
    if (place === from) return way;
    for (const next of graph.get(place) ?? []) if (!ways.has(next)) ways.set(next, `${way} → ${next}`);
  }
  return undefined;
}

/** Reading the folders again for each of a run's hundreds of files would be most of the rule's time. */
const FRESH_FOR = 2000;
let latest;

function currentGraph(root, layers) {
  if (latest?.root !== root || performance.now() - latest.at > FRESH_FOR) {
    const tops = new Set(layers.flat().map((part) => part.split('/')[0]));
    latest = { root, graph: readGraph(root, tops), at: performance.now() };
  }
  return latest.graph;
}

/** The rule for the package `name` at `root`. `layers` has the rows of its parts, from the top down. */
export function importsRule(name, root, layers) {
  const partOf = (file) => layers.flat().find((part) => file === part || file.startsWith(`${part}/`));
  const rowOf = (part) => layers.findIndex((row) => row.includes(part));

  function faultOf(from, to) {
    const [ours, theirs] = [partOf(from), partOf(to)];
    if (ours !== theirs && rowOf(theirs) <= rowOf(ours))
      return `Imports point down: ${theirs ?? to} is not below ${ours}.`;
    const graph = currentGraph(root, layers);
    const ofFiles = circle(graph, from, to);
    if (ofFiles) return `A circle of files: ${ofFiles}.`;
    // Between layers, the import to blame is the one that points up.
    const folders = siblings(from, to);
    const ofFolders = ours === theirs && folders.every(isFolder) && circle(graph, ...folders);
    return ofFolders && `A circle of folders: ${ofFolders}.`;
  }

  return {
    create: (context) => ({
      Program() {
        const { filename, sourceCode } = context;
        const file = slashed(relative(root, filename));
        const report = (pos, message) => context.report({ loc: sourceCode.getLocFromIndex(pos), message });
        if (!partOf(file)) return report(0, 'This file is in none of the layers of eslint.config.js.');
        for (const { to, pos } of importsIn(file, sourceCode.text)) {
          const fault = faultOf(file, to);
          if (fault) report(pos, fault);
        }
      },
      // These would pass unseen, and may load from dist what no source stands behind.
      [`ImportExpression[source.type!='Literal'], Literal.source[value=/^${name}\\b/]`](node) {
        context.report({ node, message: 'Import our own files by a relative path that is spelt out.' });
      },
    }),
  };
}
