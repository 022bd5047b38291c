import { SetupError } from '../../base/errors.ts'
import { legalName } from '../../model/names.ts'
import type { ConfigDraft } from './config-draft.ts'
import { Identifiers } from './identifiers.ts'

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

/** Numbers the names that were proposed twice for one table's fields, for one enum's values, or for types. */
function withRenames(draft: ConfigDraft, accepted: readonly Proposal[]): ConfigDraft {
  const renamed = draft.copy()
  const scopes = new Map<string, Identifiers>()
  for (const { keys, name } of accepted) {
    const scope = keys.length > 3 ? keys.slice(0, 2).join('.') : ''
    const names = scopes.get(scope) ?? new Identifiers()
    scopes.set(scope, names)
    renamed.set(keys, names.take(legalName(name)), 'Its own name would collide with another.')
  }
  return renamed
}

const isRelation = ({ keys }: Proposal): boolean => keys[2] === 'relations'

/** Builds, and takes the name that each collision proposes until none is left. Any other error is thrown. */
export function settleCollisions<T>(
  draft: ConfigDraft,
  build: (draft: ConfigDraft) => T,
): { draft: ConfigDraft; built: T } {
  let accepted: Proposal[] = []
  for (let round = 1; ; round++) {
    const renamed = withRenames(draft, accepted)
    try {
      return { draft: renamed, built: build(renamed) }
    } catch (error) {
      const found = proposals(error)
      if (found.length === 0 || round === MAX_ROUNDS) throw error
      accepted = [...accepted, ...found]
      // The config knows a relation by a name made from those of tables and columns, so these are settled first.
      if (!found.every(isRelation)) accepted = accepted.filter((proposal) => !isRelation(proposal))
    }
  }
}
