import { integer, pgTable, serial, text, timestamp } from 'drizzle-orm/pg-core'

/**
 * The index of the table that a foreign key leads to.
 * @param {number} index of the table that has the key
 * @param {number} key
 * @param {number} count of tables
 */
export const linkedTable = (index, key, count) => (index + (key + 1) ** 2) % count

/**
 * A ring of tables, each with foreign keys to others near and far, so that every table reaches every other in many ways.
 * @param {number} count
 * @param {number} keysPerTable
 */
export function denseTables(count, keysPerTable) {
  /** @type {Record<string, import('drizzle-orm/pg-core').PgTable>} */
  const tables = {}
  for (let index = 0; index < count; index++) {
    const keys = Array.from({ length: keysPerTable }, (_, key) => {
      const target = `t${linkedTable(index, key, count)}Items`
      return [`link${key}Id`, integer().references(() => tables[target].id, { onDelete: 'cascade' })]
    })
    tables[`t${index}Items`] = pgTable(`t${index}_items`, {
      id: serial().primaryKey(),
      code: text().notNull().unique(),
      amount: integer(),
      createdAt: timestamp().notNull().defaultNow(),
      ...Object.fromEntries(keys),
    })
  }
  return tables
}
