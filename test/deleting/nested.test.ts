import { describe, expect, test } from 'vitest'
import { counts } from '../support/api.ts'
import { apiFor, FULL, ids, keysOf, PATHS } from './support.ts'

const DDL = `create table teams (id int primary key);
  create table players (id int primary key, team_id int references teams on delete cascade);
  create table games (id int primary key, team_id int references teams on delete cascade);
  create table goals (id int primary key, game_id int references games on delete cascade,
    scorer_id int references players on delete set null, helper_id int references players on delete set null);
  create table fines (id int primary key, player_id int references players on delete restrict);
  insert into teams values (1); insert into players values (1, 1), (2, 1), (3, 1); insert into games values (1, 1), (2, 1);
  insert into goals values (1, 1, 1, 2), (2, 1, 1, null), (3, 2, 1, 2), (4, 2, 3, 3); insert into fines values (1, 3)`

const update = async (api, data: string, fields = FULL) =>
  (await api.ok(`mutation { it: updateTeam(where: {id: 1}, data: ${data}) { ${fields} } }`)).it.impact

describe.each(PATHS)('the impact of a nested write, with %s,', (_, fields) => {
  test('lists the deletes of all its relations, and what they cascade to', async () => {
    const api = await apiFor(DDL)
    const impact = await update(api, '{players: {delete: [{id: 1}]}, games: {deleteMany: [{id: {eq: 1}}]}}', fields)
    expect(counts(impact)).toEqual({
      'games DELETED': 1,
      'players DELETED': 1,
      'goals CASCADED': 2,
      'goals SET_NULL': 1,
    })
    expect(impact).toMatchObject({ deletedCount: 4, exact: true })
    expect(await api.rows('select id, scorer_id from goals order by id')).toEqual([
      [3, null],
      [4, 3],
    ])
  })

  test('counts a row once that one level sets to NULL and the next deletes', async () => {
    const api = await apiFor(DDL)
    const data =
      '{players: {delete: [{id: 1}]}, games: {update: [{where: {id: 1}, data: {goals: {delete: [{id: 2}]}}}]}}'
    const impact = await update(api, data, fields)
    expect([impact.exact, counts(impact)]).toEqual([
      true,
      { 'players DELETED': 1, 'goals DELETED': 1, 'goals SET_NULL': 2 },
    ])
    if (fields === FULL) expect(keysOf(impact)['goals SET_NULL']).toEqual([{ id: 1 }, { id: 3 }])
    expect(await ids(api, 'goals')).toEqual([1, 3, 4])
  })

  test('counts a row once that a delete and an orphan each set to NULL', async () => {
    const api = await apiFor(DDL, { tables: { teams: { relations: { players: { orphans: 'delete' } } } } })
    const impact = await update(api, '{players: {delete: [{id: 1}], disconnect: [{id: 2}]}}', fields)
    expect([impact.exact, counts(impact)]).toEqual([
      true,
      { 'players DELETED': 1, 'players ORPHANED': 1, 'goals SET_NULL': 3 },
    ])
    if (fields === FULL) expect(keysOf(impact)['goals SET_NULL']).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }])
    expect(await api.rows('select id from goals where num_nulls(scorer_id, helper_id) = 2 order by id')).toEqual([
      [1],
      [2],
      [3],
    ])
  })

  // Player 2 is deleted with the goals of player 1, who then goes as an orphan, in a second step.
  const TWO_STEPS =
    '{players: {delete: {id: 2}}, games: {delete: {id: 1}, update: {where: {id: 2}, data: {goals: {delete: {id: 3}}}}}}'
  const scorersGo = { tables: { goals: { relations: { scorer: { orphans: 'delete' } } } } }

  test('counts a row once that two steps each set to NULL', async () => {
    const key = 'int references players on delete set null'
    const api = await apiFor(
      `${DDL}; create table duels (id int primary key, a ${key}, b ${key}); insert into duels values (1, 1, 2), (2, 1, 3)`,
      scorersGo,
    )
    const impact = await update(api, TWO_STEPS, fields)
    expect([impact.exact, counts(impact)]).toMatchObject([true, { 'players ORPHANED': 1, 'duels SET_NULL': 2 }])
    if (fields === FULL) expect(keysOf(impact)['duels SET_NULL']).toEqual([{ id: 1 }, { id: 2 }])
    expect(await api.rows('select a, b from duels order by id')).toEqual([
      [null, null],
      [null, 3],
    ])
  })

  test('counts equal rows with no key each, and is inexact once a second step reaches their table', async () => {
    const api = await apiFor(
      `${DDL}; create table cheers (player_id int references players on delete set null); insert into cheers values (1), (1), (2)`,
      scorersGo,
    )
    const { it } = await api.ok(
      `mutation @dryRun { it: updateTeam(where: {id: 1}, data: {players: {delete: [{id: 1}]}}) { ${fields} } }`,
    )
    expect([it.impact.exact, counts(it.impact)['cheers SET_NULL']]).toEqual([true, 2])
    expect((await update(api, TWO_STEPS, fields)).exact).toBe(false)
    expect(await api.rows('select * from cheers')).toEqual([[null], [null], [null]])
  })

  test('is empty where nothing is deleted', async () => {
    const api = await apiFor(DDL)
    const answers = await api.ok(`mutation {
      createTeam(data: {id: 2}) { ${fields} } createTeams(data: [{id: 3}]) { ${fields} }
      updateTeams(where: {id: {eq: 3}}, data: {id: 4}) { ${fields} }
      upsertTeam(where: {id: 1}, create: {id: 1}, update: {players: {disconnect: [{id: 1}]}}) { ${fields} } }`)
    expect(Object.values(answers)).toMatchObject(
      Array(4).fill({ impact: { deletedCount: 0, exact: true, effects: [] } }),
    )
    expect(await ids(api, 'teams')).toEqual([1, 2, 4])
  })
})

test('a nested delete that is blocked names its place in the input, and its blockers', async () => {
  const api = await apiFor(DDL)
  expect(
    await api.refused('mutation { updateTeam(where: {id: 1}, data: {players: {delete: [{id: 3}]}}) { __typename } }'),
  ).toMatchObject({
    code: 'DELETE_BLOCKED',
    inputPath: ['data', 'players', 'delete', 0],
    blockers: [{ table: 'fines', keys: [{ id: 1 }] }],
  })
})

test('delete hooks get the rows that were asked for, and not those that the database cascades to', async () => {
  const seen: string[] = []
  const hooks = (table: string) => ({
    hooks: {
      beforeDelete: (rows) => seen.push(`before ${table} ${rows.map(({ id }) => id)}`),
      afterDelete: (rows) => seen.push(`after ${table} ${rows.map(({ id }) => id)}`),
    },
  })
  const api = await apiFor(DDL, { tables: { games: hooks('games'), goals: hooks('goals') } })
  const { it } = await api.ok(`mutation { it: deleteGames(all: true) { ${FULL} } }`)
  expect(counts(it.impact)).toEqual({ 'games DELETED': 2, 'goals CASCADED': 4 })
  expect(seen).toEqual(['before games 1,2', 'after games 1,2'])
  expect(await ids(api, 'goals')).toEqual([])
})
