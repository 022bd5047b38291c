import { createHash, randomBytes } from 'node:crypto'
import { existsSync, lstatSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'

const digest = (text: string): string => createHash('sha256').update(text).digest('hex')

function nearestModules(folder: string): string | undefined {
  if (existsSync(join(folder, 'node_modules'))) return join(folder, 'node_modules')
  return dirname(folder) === folder ? undefined : nearestModules(dirname(folder))
}

/** What is kept gets run, and may quote a password. So the folder must be this user's, and closed to all others. */
function privateFolder(near: string): string | undefined {
  const user = process.geteuid?.()
  const modules = nearestModules(near)
  if (user === undefined || !modules) return undefined
  const folder = join(modules, '.cache', `cascadeql-${user}`)
  try {
    // Other tools and users share .cache itself.
    mkdirSync(dirname(folder), { recursive: true })
    mkdirSync(folder, { recursive: true, mode: 0o700 })
    const [parent, own] = [lstatSync(dirname(folder)), lstatSync(folder)]
    // Whoever may write to the parent could swap the folder after this check.
    const isSafeParent = [user, 0].includes(parent.uid) && (parent.mode & 0o002) === 0
    return isSafeParent && own.isDirectory() && own.uid === user && (own.mode & 0o077) === 0 ? folder : undefined
  } catch {
    return undefined
  }
}

/** A text that is slow to work out, kept between runs. Where it cannot be kept, it is simply never found. */
export class CacheEntry {
  readonly #path: string | undefined
  readonly #inputs: string

  /**
   * `near` is a folder of the project. Each `name` has one file, so the cache does not grow with each edit. `inputs` is
   * all that the text depends on, by content: no file's time is trusted.
   */
  constructor(near: string, name: string, inputs: string) {
    const folder = privateFolder(near)
    this.#path = folder && join(folder, digest(name))
    this.#inputs = digest(inputs)
  }

  /** It covers the text too, so a file that a crash has cut short is not taken. */
  #seal(text: string): string {
    return digest(this.#inputs + text)
  }

  read(): string | undefined {
    try {
      const stored = this.#path ? readFileSync(this.#path, 'utf8') : ''
      const text = stored.slice(stored.indexOf('\n') + 1)
      return stored.startsWith(this.#seal(text)) ? text : undefined
    } catch {
      return undefined
    }
  }

  write(text: string): void {
    if (!this.#path) return
    const draft = `${this.#path}.${randomBytes(6).toString('hex')}`
    try {
      writeFileSync(draft, `${this.#seal(text)}\n${text}`, { mode: 0o600, flag: 'wx' })
      renameSync(draft, this.#path)
    } catch {
      if (existsSync(draft)) rmSync(draft, { force: true })
    }
  }
}
