import type { Column, Link, RelationRoute, Table } from './model.ts'

export function sameColumns(a: readonly Column[], b: readonly Column[]): boolean {
  return a.length === b.length && a.every((column) => b.includes(column))
}

export type JunctionRoute = Extract<RelationRoute, { kind: 'junction' }>

export function findLink(
  links: readonly Link[],
  columns: readonly Column[],
  references: readonly Column[],
): Link | undefined {
  return links.find(
    (link) =>
      link.columns.length === columns.length &&
      columns.every((column, i) => link.references[link.columns.indexOf(column)] === references[i]),
  )
}

export function isUnique(table: Table, columns: readonly Column[]): boolean {
  return table.uniqueKeys.some((key) => key.every((column) => columns.includes(column)))
}

/** A junction is two links that together make up a unique key, or the whole table. */
export function findJunctions(links: readonly Link[]): JunctionRoute[] {
  return links.flatMap((near) =>
    links.flatMap((far): JunctionRoute[] => {
      const { child } = near
      if (far === near || far.child !== child) return []
      const both = [...new Set([...near.columns, ...far.columns])]
      if (both.length === near.columns.length || both.length === far.columns.length) return []
      if (isUnique(child, near.columns) || isUnique(child, far.columns)) return []
      const isKey = [...child.uniqueKeys, child.columns].some((key) => sameColumns(key, both))
      return isKey ? [{ kind: 'junction', near, far }] : []
    }),
  )
}

/** Each link once, at its child. */
export const linksFrom = (tables: readonly Table[]): Link[] =>
  tables.flatMap((table) => table.links.filter(({ child }) => child === table))
