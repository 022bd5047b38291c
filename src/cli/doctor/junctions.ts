import { foreignKeysIn, moreThanLinks } from '../../model/keys.ts'
import type { Model } from '../../model/model.ts'
import type { Finding } from './examination.ts'

/** The many-to-many fields that `strict` would not derive. */
export function findFalseJunctions({ tables }: Model): Finding[] {
  const foreignKeys = foreignKeysIn(tables)
  return tables
    .flatMap(({ relations }) => relations)
    .flatMap((relation): Finding[] => {
      if (relation.kind !== 'junction' || relation.declared || relation.hidden) return []
      const reason = moreThanLinks(relation, foreignKeys)
      if (!reason) return []
      const { label } = relation.near.child
      const message = `${relation.source.names.type}.${relation.name} takes ${label} for a junction, but ${reason}. A disconnect deletes its row. Declare the relation if it is meant, or have it left out.`
      return [{ kind: 'not-a-junction', severity: 'warning', table: label, message, mend: { config: 'strict: true' } }]
    })
}
