import type { Model } from '../../model/model.ts'
import type { Warning } from '../../model/warnings.ts'
import type { ConfigDraft } from './config-draft.ts'

interface Mend {
  readonly keys: readonly string[]
  /** False for a hidden relation, which a name in the config would show. */
  readonly value: string | false
}

/** A rename can bring the next collision to light. Any that is left after this many rounds stays a warning. */
const MAX_ROUNDS = 10

const COLLISION = / would (?:stand for|come from) both /
const KEY = /("(?:[^"\\]|\\.)*"|[\w$]+): /g
const LINE = /^((?:tables|enums): \{ .*: )(?:'(\w+)'|false)(?: \})+$/

/** Other warnings are of mistakes in the schema, which a config should not paper over. */
function mendsOf({ message, mend = '' }: Warning): Mend[] {
  const [, path, name] = (COLLISION.test(message) && LINE.exec(mend)) || []
  if (!path) return []
  const keys = [...path.matchAll(KEY)].map(([, key = '']): string => (key.startsWith('"') ? JSON.parse(key) : key))
  return [{ keys, value: name ?? false }]
}

/**
 * Writes the names that collisions have led to into the draft, so that they stay and nothing warns of them. Returns the
 * last model. `accepts` chooses among the config's keys.
 */
export function settleCollisions(
  draft: ConfigDraft,
  build: () => Model,
  accepts: (keys: readonly string[]) => boolean,
): Model {
  for (let round = 1; ; round++) {
    const model = build()
    const mends = model.warnings.flatMap(mendsOf).filter(({ keys }) => accepts(keys))
    if (mends.length === 0 || round === MAX_ROUNDS) return model
    for (const { keys, value } of mends) draft.set(keys, value, 'Its own name would collide with another.')
  }
}
