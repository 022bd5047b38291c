// Node takes about a millisecond to load a module, and the command has some seven hundred. So it runs from a few files
// that are joined from dist/ and its dependencies. The library is not joined, and imports what the user has installed.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { build } from 'esbuild'
import { root } from './install.js'

const outdir = join(root, 'dist/command')

const NOT_JOINED = [
  // The user's code must meet the same copy.
  'drizzle-orm',
  'graphql',
  '@pothos/core',
  // These load files of their own.
  'jiti',
  'pino',
  // 9 MB, loaded when a browser asks.
  '@graphql-yoga/render-graphiql',
]

/** A module finds other files by its own place, so it is told the place that it came from. */
function withOwnUrl({ path }) {
  if (!path.startsWith(join(root, 'dist'))) return undefined
  const url = `new URL(${JSON.stringify(relative(outdir, path).replaceAll('\\', '/'))}, import.meta.url).href`
  return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) }
}

/** @param {string} folder of a package */
function notice(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  const files = readdirSync(folder).filter((file) => /^((un)?licen[cs]e|notice)/i.test(file))
  return [`${name} ${version} (${license})`, ...files.map((file) => readFileSync(join(folder, file), 'utf8'))].join(
    '\n\n',
  )
}

rmSync(outdir, { recursive: true, force: true })
const { metafile } = await build({
  absWorkingDir: root,
  entryPoints: ['dist/cli/main.js'],
  outdir,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  external: NOT_JOINED,
  metafile: true,
  // Code and logs go by the names of classes, which joining would otherwise change.
  keepNames: true,
  banner: {
    js: "import { createRequire as requireFor } from 'node:module'\nconst require = requireFor(import.meta.url)",
  },
  plugins: [{ name: 'own-url', setup: ({ onLoad }) => onLoad({ filter: /\.js$/ }, withOwnUrl) }],
})
const packages = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []),
)
writeFileSync(
  join(outdir, 'LICENSES.txt'),
  [...packages]
    .sort()
    .map((folder) => notice(join(root, folder)))
    .join('\n\n---\n\n'),
)
