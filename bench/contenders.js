/**
 * Targets are set against the peers and the floor. A reference is code written by hand for these very requests, and
 * is shown for comparison. `script` lies in servers/.
 * @type {Record<string, { role: 'subject' | 'peer' | 'reference' | 'floor', script: string }>}
 */
export const CONTENDERS = {
  cascadeql: { role: 'subject', script: 'cascadeql.js' },
  'postgraphile-5': { role: 'peer', script: 'postgraphile-5.js' },
  'drizzle-graphql': { role: 'peer', script: 'drizzle-graphql.js' },
  prisma: { role: 'peer', script: 'prisma.js' },
  'postgraphile-4': { role: 'peer', script: 'postgraphile-4/server.js' },
  'yoga-dataloader': { role: 'reference', script: 'yoga-dataloader.js' },
  'prisma-batched': { role: 'reference', script: 'prisma-batched.js' },
  floor: { role: 'floor', script: 'floor.js' },
}

/** The default of postgres.js, and so of CascadeQL. */
export const POOL_SIZE = 10
