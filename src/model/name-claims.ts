import { SetupError } from '../base/errors.ts'

export interface Claimant {
  /** What asks for the name, such as `the table "projects"`. */
  source: string
  /** The config line that gives it another name. Absent for a name of our own. */
  mend?: string
}

/** Collects every name collision, so that one start-up reports them all. */
export class NameClaims {
  readonly #owners = new Map<string, Claimant>()
  readonly #collisions = new Map<string, string>()

  /** `name` carries its scope, as in `type Project` or `field Project.tasks`. Returns whether it was free. */
  claim(name: string, claimant: Claimant): boolean {
    const owner = this.#owners.get(name)
    if (!owner) {
      this.#owners.set(name, claimant)
      return true
    }
    const pair = [owner.source, claimant.source].sort().join(' and ')
    if (this.#collisions.has(pair)) return false
    const mend = claimant.mend ?? owner.mend
    this.#collisions.set(pair, `The ${name} would stand for both ${pair}. Rename one in the config:\n  ${mend}`)
    return false
  }

  check(): void {
    if (this.#collisions.size > 0) throw new SetupError([...this.#collisions.values()].join('\n'))
  }
}

/** The config line that sets `value` at `keys`: `tables: { users: { name: 'Member' } }`. */
export function configLine(keys: readonly string[], value: string): string {
  const shown = keys.map((key) => (/^[A-Za-z_$][\w$]*$/.test(key) ? key : JSON.stringify(key)))
  return `${shown.join(': { ')}: ${value}${' }'.repeat(keys.length - 1)}`
}

export function tableClaimant(table: { key: string; names: { type: string } }): Claimant {
  return {
    source: `the export "${table.key}"`,
    mend: configLine(['tables', table.key, 'name'], `'Other${table.names.type}'`),
  }
}
