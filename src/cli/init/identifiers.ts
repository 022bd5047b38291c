import { upperFirst } from '../../model/names.ts'

/** `Unit Price`, `UNIT_PRICE` and `unit_price` all give `unitPrice`. `kind` stands in where no Latin letter is left. */
export function identifier(sqlName: string, kind: string): string {
  const latin = sqlName
    .normalize('NFKD')
    .replace(/\p{Mark}/gu, '')
    .replaceAll('ß', 'ss')
  const words = (latin.match(/[A-Za-z\d]+/g) ?? [kind]).map((word) => (/[a-z]/.test(word) ? word : word.toLowerCase()))
  const joined = words.map(upperFirst).join('')
  return joined.replace(/^[A-Z]+(?![a-z]{2})|^[A-Z]/, (start) => start.toLowerCase()).replace(/^\d/, '_$&')
}

/** Hands out each name once. */
export class Identifiers {
  readonly #reserved: ReadonlySet<string>
  readonly #taken = new Set<string>()

  constructor(reserved: Iterable<string> = []) {
    this.#reserved = new Set(reserved)
  }

  /** A reserved name gets `suffix`, and one that is taken gets a number. */
  take(wanted: string, suffix = ''): string {
    const stem = this.#reserved.has(wanted) ? wanted + suffix : wanted
    let name = stem
    for (let number = 2; this.#taken.has(name) || this.#reserved.has(name); number++) {
      name = /\d$/.test(stem) ? `${stem}_${number}` : `${stem}${number}`
    }
    this.#taken.add(name)
    return name
  }
}
