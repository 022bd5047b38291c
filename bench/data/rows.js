/**
 * The tables hold `background` projects of 10 tasks of 5 comments. After those comes the subject, if there is one: the
 * project that the work addresses. Ids count up from 1, and a row's text follows from its id.
 * @typedef {{ background: number, subject?: { tasks: number, comments: number } }} Seed
 * @typedef {{ projects: number, tasks: number, comments: number }} Counts
 * @typedef {import('postgres').Sql} Sql
 */

export const TASKS = 10
export const COMMENTS = 5

/** Who asks, where there are access rules or policies. They own the subject and new projects, by the column's default. */
export const CALLER = 'ann'

/**
 * The rows that a seed makes, which are also its highest ids.
 * @param {Seed} seed
 * @returns {Counts}
 */
export function countsOf({ background, subject }) {
  return {
    projects: background + (subject ? 1 : 0),
    tasks: background * TASKS + (subject?.tasks ?? 0),
    comments: background * TASKS * COMMENTS + (subject ? subject.tasks * subject.comments : 0),
  }
}

/**
 * @param {Sql} sql
 * @param {Counts} after the ids that are taken
 * @param {Counts} shape how many projects, how many tasks in each, and how many comments on each of those
 * @param {string} owner
 */
async function insert(sql, after, { projects, tasks, comments }, owner) {
  await sql.begin((sql) => [
    // The keys are right by construction, and checking a million of them would take most of the run.
    sql`set local session_replication_role = replica`,
    sql`insert into projects select id, 'Project ' || id, ${owner}
        from generate_series(${after.projects + 1}::int, ${after.projects + projects}::int) id`,
    sql`insert into tasks
        select id, ${after.projects + 1} + (id - ${after.tasks + 1}) / ${tasks}, 'Task ' || id, id % 13, id % 3 = 0
        from generate_series(${after.tasks + 1}::int, ${after.tasks + projects * tasks}::int) id`,
    sql`insert into comments
        select id, ${after.tasks + 1} + (id - ${after.comments + 1}) / ${comments || 1}, 'Comment ' || id
        from generate_series(${after.comments + 1}::int, ${after.comments + projects * tasks * comments}::int) id`,
  ])
}

/**
 * @param {Sql} sql
 * @param {Seed} seed
 */
const removeSubject = (sql, { background }) => sql`delete from projects where id > ${background}`

/**
 * @param {Sql} sql
 * @param {Seed} seed
 */
async function addSubject(sql, seed) {
  const { background, subject } = seed
  if (subject) await insert(sql, countsOf({ background }), { projects: 1, ...subject }, CALLER)
  const { projects, tasks, comments } = countsOf(seed)
  await sql`select setval('projects_id_seq', ${projects}), setval('tasks_id_seq', ${tasks}),
    setval('comments_id_seq', ${comments})`
}

/**
 * Puts the subject and the sequences back as they were seeded, and removes any project that came later.
 * @param {Sql} sql
 * @param {Seed} seed
 */
export async function undo(sql, seed) {
  await removeSubject(sql, seed)
  await addSubject(sql, seed)
}

/**
 * As `undo`, and leaves no dead rows. Unlike `reseed` it runs no DDL, which would cost the next requests their caches.
 * @param {Sql} sql
 * @param {Seed} seed
 */
export async function tidy(sql, seed) {
  const vacuum = () => sql`vacuum (index_cleanup on) projects, tasks, comments`
  await removeSubject(sql, seed)
  await vacuum()
  await addSubject(sql, seed)
  await vacuum()
}

/**
 * Fills the tables anew: no dead rows, and fresh statistics.
 * @param {Sql} sql
 * @param {Seed} seed
 */
export async function reseed(sql, seed) {
  await sql`truncate projects, tasks, comments`
  const shape = { projects: seed.background, tasks: TASKS, comments: COMMENTS }
  await insert(sql, countsOf({ background: 0 }), shape, 'somebody else')
  await sql`drop index comments_task_id_idx`
  await addSubject(sql, seed)
  // For a large subject, building this anew takes less time than keeping it up.
  await sql`create index comments_task_id_idx on comments (task_id)`
  await sql`vacuum analyze projects, tasks, comments`
}

/**
 * Counts and hashes every row with its parent's text. New rows go without their ids, since contenders draw those in
 * different orders. Equal rows are hashed once, so it does not matter how often a request was repeated.
 * @param {Sql} sql
 * @param {Seed} seed
 * @returns {Promise<{ counts: Counts, hashes: string[] }>}
 */
export async function digest(sql, seed) {
  const seeded = countsOf(seed)
  const summarize = (/** @type {import('postgres').Fragment} */ rows) =>
    sql`select count(*)::int, sum(distinct hashtextextended(r::text, 0))::text as hash from (${rows}) r`
  const [[projects], [tasks], [comments]] = await Promise.all([
    summarize(sql`select least(id, ${seeded.projects + 1}), name from projects`),
    summarize(sql`select least(t.id, ${seeded.tasks + 1}), p.name, title, points, done
      from tasks t left join projects p on p.id = project_id`),
    summarize(sql`select least(c.id, ${seeded.comments + 1}), t.title, body
      from comments c left join tasks t on t.id = task_id`),
  ])
  return {
    counts: { projects: projects.count, tasks: tasks.count, comments: comments.count },
    hashes: [projects.hash, tasks.hash, comments.hash],
  }
}
