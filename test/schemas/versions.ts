import * as orm from 'drizzle-orm'
import * as pgCore from 'drizzle-orm/pg-core'

// What each version of Drizzle spells in its own way, for the tests that run against both.

export const isDrizzle1 = 'defineRelations' in orm

/** For a schema that is served with `casing: 'snake_case'`. */
export const snakeTable = isDrizzle1 ? pgCore.snakeCase.table : pgCore.pgTable

const legacyEntry = isDrizzle1 ? 'drizzle-orm/_relations' : 'drizzle-orm'
export const { relations } = await import(legacyEntry)

export const matrixOf = (column) => (isDrizzle1 ? column.array('[][]') : column.array().array())

export const sqlTypeOf = (column) => column.getSQLType() + (isDrizzle1 ? '[]'.repeat(column.dimensions) : '')

/** 0.34 has no policies or numeric modes, and types a table's keys as an object. Its kit has no checks or views. */
export const isOldest = !('pgPolicy' in pgCore)
