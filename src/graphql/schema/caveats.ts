import { CAVEAT_REASONS } from '../../cascade/caveats.ts'
import type { Types } from './types.ts'

/** `name`, or the nearest to it that none of the user's types has. */
function freeName({ builder, claims }: Types, name: string): string {
  let free = name
  while (builder.configStore.hasImplementation(free)) free += '_'
  if (free !== name)
    claims.warnings.push({ message: `The schema has a type ${name}, so CascadeQL's own is named ${free}.` })
  return free
}

/** A field that is the property of the same name in its parent's answer. */
const property = (type: unknown, nullable: boolean, description?: string): never =>
  ({ type, nullable, description, extensions: { cascadeql: { source: 'property' } } }) as never

/** Gives the impact type its `caveats`. That waits for the user's own types, which keep their names. */
export function addCaveats(types: Types, impact: string): void {
  const { builder } = types
  types.late(() => {
    const values = Object.entries(CAVEAT_REASONS).map(([value, description]) => [value, { value, description }])
    const reason = builder.enumType(freeName(types, 'CascadeCaveatReason'), {
      description: 'Why an impact is not exact.',
      values: Object.fromEntries(values),
    })
    const caveat = builder.objectRef(freeName(types, 'CascadeCaveat')).implement({
      description: 'One cause for an impact not being exact.',
      fields: (t) => ({
        reason: t.field(property(reason, false)),
        table: t.field(
          property('String', true, 'Its SQL name. Null for a table that is neither exposed nor among the effects.'),
        ),
        trigger: t.field(
          property('String', true, 'The trigger or the rule. Null where its name could tell of what is hidden.'),
        ),
      }),
    })
    builder.objectField(types.ref(impact), 'caveats', (t) =>
      t.field(property(t.listRef(caveat, { nullable: false }), false, 'Why it is not exact. Empty if it is.')),
    )
  })
}
