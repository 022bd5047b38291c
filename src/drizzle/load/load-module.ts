import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, extname, join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { createJiti } from 'jiti'
import { SetupError } from '../../base/errors.ts'
import { checkNativeFile, transformSource } from './source-text.ts'

const HERE = fileURLToPath(import.meta.url)

/** The entry point of the running copy, whether that is the source or the build. */
const OWN_ENTRY = fileURLToPath(new URL(`../../index${extname(HERE)}`, import.meta.url))

function packageFolder(name: string, from: string): string | undefined {
  try {
    return dirname(createRequire(from).resolve(name))
  } catch {
    return undefined
  }
}

/** Not by `require.resolve`, which follows NODE_PATH as an import does not. pnpm sets that for each command. */
function isInstalled(name: string, folder: string): boolean {
  return (
    existsSync(join(folder, 'node_modules', name)) || (dirname(folder) !== folder && isInstalled(name, dirname(folder)))
  )
}

/** A project that has not installed Drizzle borrows ours. */
function aliases(file: string): Record<string, string> {
  const alias: Record<string, string> = { cascadeql: OWN_ENTRY }
  for (const name of ['drizzle-orm', 'drizzle-kit']) {
    const ours = packageFolder(name, HERE)
    if (ours && !isInstalled(name, dirname(file))) alias[name] = ours
  }
  return alias
}

/** The error's message, and the innermost place in the user's own files. */
function describe(error: unknown): string {
  if (!(error instanceof Error)) return String(error)
  if (error instanceof SetupError) return error.message
  const frames = (error.stack ?? '').split('\n').filter((line) => /^\s+at .*[/\\]/.test(line))
  const own = frames.find((line) => !/node_modules|node:/.test(line) && !line.includes(dirname(OWN_ENTRY)))
  return [error.message.replace(/\nRequire stack:\n- /, '\n    imported by '), ...(own ? [own] : [])].join('\n')
}

/** Runs one of the user's TypeScript or JavaScript files, with the path aliases of the nearest tsconfig.json. */
export async function loadModule(file: string, cwd: string): Promise<Record<string, unknown>> {
  try {
    const jiti = createJiti(file, {
      alias: aliases(file),
      tsconfigPaths: true,
      fsCache: false,
      sourceMaps: true,
      transform: transformSource,
    })
    checkNativeFile(file)
    return { ...(await jiti.import<object>(file)) }
  } catch (error) {
    throw new SetupError(`${relative(cwd, file)} could not be loaded: ${describe(error)}`, { cause: error })
  }
}
