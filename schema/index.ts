export * from './relations.ts'
export * from './tables.ts'
