import { integer, text } from 'drizzle-orm/pg-core'

export const id = () => integer().primaryKey().generatedByDefaultAsIdentity()
export const name = () => text().notNull().unique()

/** A foreign key to a table's `id`. The table is given by a function, so that it may be declared later. */
export const to = (table, onDelete?: 'cascade' | 'set null') => integer().references(() => table().id, { onDelete })

/** The first column of a query's rows. */
export const column = async (api, text: string) => (await api.rows(text)).map(([value]) => value)
