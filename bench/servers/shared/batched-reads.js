import postgres from 'postgres'
import { POOL_SIZE } from '../../contenders.js'
import { databaseUrl } from './serve.js'

export const sql = postgres(databaseUrl, { max: POOL_SIZE })

/** @param {number} id */
export const projectsById = (id) => sql`select id, name from projects where id = ${id}`

/** @param {number} limit */
export const firstProjects = (limit) => sql`select id, name from projects order by id limit ${limit}`

/**
 * @template Row
 * @param {readonly number[]} parents
 * @param {any[][]} rows each with its parent's id first
 * @param {(values: any[]) => Row} build
 * @returns {Row[][]}
 */
function byParent(parents, rows, build) {
  const lists = new Map(parents.map((id) => [id, []]))
  for (const row of rows) lists.get(row[0]).push(build(row))
  return parents.map((id) => lists.get(id))
}

/** @param {readonly number[]} ids of projects */
export async function tasksOf(ids) {
  const query = sql`select project_id, id, title, points, done from tasks where project_id = any(${ids}::int[]) order by id`
  return byParent(ids, await query.values(), ([, id, title, points, done]) => ({ id, title, points, done }))
}

/** @param {readonly number[]} ids of tasks */
export async function commentsOf(ids) {
  const query = sql`select task_id, id, body from comments where task_id = any(${ids}::int[]) order by id`
  return byParent(ids, await query.values(), ([, id, body]) => ({ id, body }))
}
