// node-postgres keeps a statement prepared only if it has a name, and neither Drizzle nor Prisma gives it one unasked.

/** @type {Map<string, string>} */
const names = new Map()

/** @param {string} text */
export function statementName(text) {
  if (!names.has(text)) names.set(text, `statement_${names.size}`)
  return names.get(text)
}

/**
 * Drizzle's own `prepare` is out of reach where a library builds the queries, so the pool names them.
 * @param {import('pg').Pool} pool
 */
export function preparing(pool) {
  const query = pool.query.bind(pool)
  pool.query = (config, values) => query({ ...config, name: statementName(config.text) }, values)
  return pool
}
