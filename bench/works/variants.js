// CascadeQL against itself: one client sends the same request to servers that differ in one thing.

/**
 * @param {import('./index.js').Definition} work
 * @param {object} [stranger] the variables that turn the request to a row of somebody else's
 * @returns {import('./index.js').Definition}
 */
export function guarded(work, stranger) {
  const unguarded = work.requests.cascadeql
  const request = { ...unguarded, refused: stranger && { ...unguarded.variables, ...stranger } }
  return { ...work, clients: 1, requests: { rules: request, policies: request, unguarded } }
}

/**
 * @param {import('./index.js').Definition} work
 * @returns {import('./index.js').Definition}
 */
export function amongTables(work) {
  const request = work.requests.cascadeql
  return { ...work, requests: { '1000-tables': request, '10-tables': request } }
}
