import { SetupError } from '../../base/errors.ts'
import type { CascadeConfig } from '../../config/config.ts'
import { legalName } from '../../model/names.ts'
import { createCascade } from '../../server/create-cascade.ts'
import { Identifiers } from './identifiers.ts'

/** Config keys, nested as in the config, down to the new names. */
export interface Renames {
  [key: string]: Renames | string
}

interface Proposal {
  readonly keys: readonly string[]
  readonly name: string
}

/** A rename can bring the next collision to light, but a chain this long would never end. */
const MAX_ROUNDS = 20

const KEY = /("(?:[^"\\]|\\.)*"|[\w$]+): /g
const COLLISION = /^(.*)\n {2}((?:tables|enums): \{ .*: )'(\w+)'(?: \})+$/gm
const ENUM_AND_TABLE = /^The type (\w+) would stand for both the enum "(.*)" and the export /

/** The config lines that a collision's error proposes. */
function proposals(error: unknown): Proposal[] {
  if (!(error instanceof SetupError)) return []
  const all = [...error.message.matchAll(COLLISION)].map(([, problem = '', path = '', name = '']): Proposal => {
    // Clients spell out a table's name far more often than an enum's.
    const [, type, label] = ENUM_AND_TABLE.exec(problem) ?? []
    if (label) return { keys: ['enums', label, 'name'], name: `${type}Enum` }
    const keys = [...path.matchAll(KEY)].map(([, key = '']): string => (key.startsWith('"') ? JSON.parse(key) : key))
    return { keys, name }
  })
  return [...new Map(all.map((proposal) => [JSON.stringify(proposal.keys), proposal])).values()]
}

function set(renames: Renames, [key = '', ...rest]: readonly string[], name: string): void {
  renames[key] = rest.length === 0 ? name : (renames[key] ?? Object.create(null))
  if (rest.length > 0) set(renames[key] as Renames, rest, name)
}

/** Numbers the names that were proposed twice for one table's fields, for one enum's values, or for types. */
function renamesOf(accepted: readonly Proposal[]): Renames {
  const renames: Renames = {}
  const scopes = new Map<string, Identifiers>()
  for (const { keys, name } of accepted) {
    const scope = keys.length > 3 ? keys.slice(0, 2).join('.') : ''
    const names = scopes.get(scope) ?? new Identifiers()
    scopes.set(scope, names)
    set(renames, keys, names.take(legalName(name)))
  }
  return renames
}

const isRelation = ({ keys }: Proposal): boolean => keys[2] === 'relations'

/** Builds the API, and takes the name that each collision proposes until none is left. Any other error is thrown. */
export async function findRenames(config: Pick<CascadeConfig, 'schema' | 'casing'>): Promise<Renames> {
  let accepted: Proposal[] = []
  for (let round = 1; ; round++) {
    const renames = renamesOf(accepted)
    try {
      await (await createCascade({ ...config, ...renames, strict: true })).close()
      return renames
    } catch (error) {
      const found = proposals(error)
      if (found.length === 0 || round === MAX_ROUNDS) throw error
      accepted = [...accepted, ...found]
      // The config knows a relation by a name made from those of tables and columns, so these are settled first.
      if (!found.every(isRelation)) accepted = accepted.filter((proposal) => !isRelation(proposal))
    }
  }
}
