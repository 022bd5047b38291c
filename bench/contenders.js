/**
 * @typedef {object} Contender
 * @property {'subject' | 'peer' | 'reference' | 'floor' | 'baseline'} role A subject is what we measure. A reference
 *   is a GraphQL server written by hand for these very requests, and a floor has no GraphQL either. A baseline is
 *   CascadeQL without the one thing that a subject adds. It takes part in the same works, and so is just as warm.
 * @property {string} title
 * @property {string} script in servers/
 * @property {keyof typeof import('./data/databases.js').DATABASES} [database] if not the plain one
 */

/** @type {Record<string, Contender>} */
export const CONTENDERS = {
  cascadeql: { role: 'subject', title: 'CascadeQL', script: 'cascadeql.js' },
  'postgraphile-5': { role: 'peer', title: 'PostGraphile 5', script: 'postgraphile-5.js' },
  'drizzle-graphql': { role: 'peer', title: 'drizzle-graphql', script: 'drizzle-graphql.js' },
  pothos: { role: 'peer', title: 'Pothos', script: 'pothos/server.js' },
  prisma: { role: 'peer', title: 'Prisma', script: 'prisma.js' },
  'postgraphile-4': { role: 'peer', title: 'PostGraphile 4', script: 'postgraphile-4/server.js' },
  'yoga-dataloader': { role: 'reference', title: 'DataLoader by hand', script: 'yoga-dataloader.js' },
  'prisma-batched': { role: 'reference', title: 'Prisma batched by hand', script: 'prisma-batched.js' },
  floor: { role: 'floor', title: 'the floor', script: 'floor.js' },
  rules: { role: 'subject', title: 'under access rules', script: 'cascadeql-rules.js' },
  policies: { role: 'subject', title: 'under policies', script: 'cascadeql-policies.js', database: 'policies' },
  unguarded: { role: 'baseline', title: 'the same without', script: 'cascadeql.js' },
  '1000-tables': { role: 'subject', title: 'among 1,000 tables', script: 'cascadeql-tables.js', database: 'thousand' },
  '10-tables': { role: 'baseline', title: 'the same among 10', script: 'cascadeql-tables.js', database: 'ten' },
}

/** The default of postgres.js, and so of CascadeQL. */
export const POOL_SIZE = 10

/** How many send at once, where a work has more than one. */
export const CLIENTS = 8

/** The ms that the proxy adds to a round trip to the database. */
export const DELAY_MS = 1
