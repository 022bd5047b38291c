/** @typedef {{ id?: number, title: string, points: number }} Task */

/**
 * What must be written to make the stored tasks equal those of a form.
 * @param {Task[]} stored
 * @param {Task[]} given
 */
export function changesOf(stored, given) {
  const byId = new Map(stored.map((task) => [task.id, task]))
  const kept = new Set(given.map(({ id }) => id))
  const differs = ({ id, title, points }) => byId.get(id).title !== title || byId.get(id).points !== points
  return {
    update: given.filter((task) => task.id !== undefined && differs(task)),
    create: given.filter(({ id }) => id === undefined),
    remove: [...byId.keys()].filter((id) => !kept.has(id)),
  }
}
