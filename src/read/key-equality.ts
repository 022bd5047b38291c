import type { CatalogColumn } from '../db/catalog-types.ts'

// `child = parent` is not always what a foreign key means. Postgres compares by the equality of the parent's unique
// index, and casts the child's value where that has none for the two types: the text 'AB ' refers to the char(5) 'AB',
// though `=` would take both as text and find them different.

/** What a join looks for. `cascade` is the children that Postgres acts on when it deletes their parent. */
export type Sought = 'parent' | 'children' | 'cascade'

/** By the parent's type, the types of a child for which `=` would choose another equality. */
const CAST_TO_PARENT: Partial<Record<string, readonly string[]>> = {
  bpchar: ['text', '"varchar"'],
  '"varchar"': ['bpchar'],
  float4: ['int2', 'int4', 'int8', '"numeric"'],
}

function collationOf(child: CatalogColumn, parent: CatalogColumn, sought: Sought): string | null {
  if (child.collation === parent.collation) return null
  if (parent.looseCollation) return parent.looseCollation
  // Before Postgres 18 a key may have such a collation on the child alone. Its check then goes by the parent's, and
  // its action by the child's.
  if (child.looseCollation) return sought === 'cascade' ? child.looseCollation : (parent.collation ?? '"default"')
  // Any two others agree on what is equal, but Postgres will not choose. That of the side sought keeps its index usable.
  return child.collation && parent.collation && (sought === 'parent' ? parent.collation : child.collation)
}

/** The value `sql` of a child's column, in the form in which `=` compares it with the parent's as a foreign key does. */
export function asReference(sql: string, child: CatalogColumn, parent: CatalogColumn, sought: Sought): string {
  const cast = CAST_TO_PARENT[parent.type]?.includes(child.type) ? `(${sql})::${parent.type}` : sql
  const collation = collationOf(child, parent, sought)
  return collation ? `(${cast} collate ${collation})` : cast
}
