import {
  appendFileSync,
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import { SetupError } from '../../base/errors.ts'

/** Adds files and lines to a folder, and can take them all back. It never replaces a byte. */
export class Changes {
  readonly done: string[] = []
  readonly #folder: string
  readonly #undo: (() => void)[] = []

  constructor(folder: string) {
    this.#folder = folder
  }

  create(name: string, text: string, mode?: number): void {
    this.#write(name, (path) => {
      const made = mkdirSync(dirname(path), { recursive: true })
      if (made) this.#undo.push(() => rmSync(made, { recursive: true, force: true }))
      const file = openSync(path, 'wx', mode)
      this.#undo.push(() => rmSync(path, { force: true }))
      try {
        writeFileSync(file, text)
      } finally {
        closeSync(file)
      }
    })
    this.done.push(`Wrote ${name}.`)
  }

  /** `mode` applies where the file is new. */
  addLine(name: string, line: string, mode?: number): void {
    if (existsSync(join(this.#folder, name))) this.#append(name, line)
    else this.create(name, `${line}\n`, mode)
  }

  undo(): void {
    for (const step of this.#undo.splice(0).reverse()) step()
  }

  #append(name: string, line: string): void {
    this.#write(name, (path) => {
      const before = readFileSync(path, 'latin1')
      if (before.includes('\0')) throw new Error('it is not UTF-8 text')
      this.#undo.push(() => statSync(path).size > before.length && truncateSync(path, before.length))
      const end = before.includes('\r\n') ? '\r\n' : '\n'
      appendFileSync(path, `${before === '' || before.endsWith('\n') ? '' : end}${line}${end}`)
    })
    this.done.push(`Added a line to ${name}.`)
  }

  #write(name: string, write: (path: string) => void): void {
    try {
      write(join(this.#folder, name))
    } catch (error) {
      throw new SetupError(`${name} could not be written: ${(error as Error).message}`, { cause: error })
    }
  }
}
