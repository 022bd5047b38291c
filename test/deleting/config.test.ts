import { describe, expect, test } from 'vitest'
import { counts } from '../support/api.ts'
import {
  apiFor,
  expectBlocked,
  FULL,
  ids,
  keysOf,
  otherTransaction,
  preview,
  refuse,
  remove,
  removeExactly,
  untilWaiting,
} from './support.ts'

describe('P2: NO ACTION keys in a database that cannot be altered', () => {
  const music = (albums = '', tracks = '') => `create table artists (id int primary key);
    create table albums (id int primary key, artist_id int not null references artists ${albums});
    create table tracks (id int primary key, album_id int references albums ${tracks});
    create table plays (id int primary key, track_id int references tracks on delete cascade);
    insert into artists values (1), (2); insert into albums values (1, 1), (2, 1), (3, 2);
    insert into tracks values (1, 1), (2, 1), (3, 2), (4, 3); insert into plays values (1, 1), (2, 4)`
  const rules = (onDelete?: string) => ({
    tables: {
      artists: { relations: { albums: { onDelete: 'cascade' } } },
      albums: { relations: { tracks: { onDelete } } },
    },
  })
  const ARTIST = 'Artist(where: {id: 1})'

  test('block, and name the blockers', async () => {
    expect(await expectBlocked(await apiFor(music()), ARTIST)).toMatchObject([
      { table: 'albums', keys: [{ id: 1 }, { id: 2 }] },
    ])
  })

  test('still block below the last level that the config covers', async () => {
    expect(await expectBlocked(await apiFor(music(), rules()), ARTIST)).toMatchObject([{ table: 'tracks', count: 3 }])
  })

  test.each([
    ['cascade', 'on delete cascade', 'tracks CASCADED'],
    ['setNull', 'on delete set null', 'tracks SET_NULL'],
  ])(
    "with onDelete: '%s' give the report and the rows of the database's own action",
    async (onDelete, action, effect) => {
      const [configured, native] = [
        await apiFor(music(), rules(onDelete)),
        await apiFor(music('on delete cascade', action)),
      ]
      const impact = await removeExactly(configured, ARTIST)
      expect(counts(impact)[effect]).toBe(3)
      expect(impact).toEqual(await removeExactly(native, ARTIST))
      expect(await configured.dump()).toEqual(await native.dump())
    },
  )

  test('are followed set-wise, in as many statements for 3,000 rows as for 3', async () => {
    const api = await apiFor(music(), rules('cascade'))
    const run = () => api.statements(() => remove(api, ARTIST, '__typename', '@dryRun'))
    // A walk is made again whenever some other transaction ends meanwhile.
    const others = (statements: string[]) => statements.filter((text) => !text.includes('pg_current_snapshot'))
    const few = await run()
    await api.sql`insert into tracks select i, 1 from generate_series(10, 3000) i`
    const many = await run()
    expect(others(many).length).toBe(others(few).length)
    expect(many.filter((text) => text.includes('delete from'))).toHaveLength(1)
  })

  test('are followed round a ring', async () => {
    const api = await apiFor(
      'create table nodes (id int primary key, parent_id int references nodes); insert into nodes values (1, 3), (2, 1), (3, 2), (4, 3), (5, null)',
      { tables: { nodes: { relations: { nodesByParent: { onDelete: 'cascade' } } } } },
    )
    expect(counts(await removeExactly(api, 'Node(where: {id: 1})'))).toEqual({
      'nodes DELETED': 1,
      'nodes CASCADED': 3,
    })
  })
})

describe.each(['on delete cascade', 'on delete restrict'])(
  'P4: chunks that members share, through a key with %s',
  (action) => {
    const DDL = `create table members (id int primary key);
    create table chunks (id int primary key, creator_id int references members on delete set null);
    create table member_chunks (member_id int references members on delete cascade, chunk_id int references chunks ${action},
      primary key (member_id, chunk_id));
    create table copies (id int primary key, chunk_id int references chunks on delete cascade);
    insert into members values (1), (2), (3); insert into chunks values (1, 1), (2, null), (3, null), (4, null);
    insert into member_chunks values (1, 1), (1, 2), (2, 2), (2, 3); insert into copies values (1, 1), (2, 2)`
    const CONFIG = { tables: { members: { relations: { chunks: { orphans: 'delete' } } } } }

    test('a chunk goes with its last member, and one that never had any stays for `none` to find', async () => {
      const api = await apiFor(DDL, CONFIG)
      expect(await refuse(api, 'Member(where: {id: 1}, maxAffected: 4)')).toMatchObject({ code: 'IMPACT_EXCEEDED' })
      expect(keysOf(await removeExactly(api, 'Member(where: {id: 1})'))).toMatchObject({
        'chunks ORPHANED': [{ id: 1 }],
        'copies CASCADED': [{ id: 1 }],
      })
      expect(keysOf(await removeExactly(api, 'Member(where: {id: 2})'))['chunks ORPHANED']).toEqual([
        { id: 2 },
        { id: 3 },
      ])
      expect(await api.ok('{ chunks(where: {members: {none: {}}}) { id } }')).toEqual({ chunks: [{ id: 4 }] })
      expect(await ids(api, 'chunks')).toEqual([4])
    })

    test('a chunk goes when its last members go together, or its last link goes by itself', async () => {
      const api = await apiFor(DDL, CONFIG)
      expect(keysOf(await removeExactly(api, 'MemberChunks(where: {chunkId: {eq: 3}})'))['chunks ORPHANED']).toEqual([
        { id: 3 },
      ])
      expect(counts(await removeExactly(api, 'Members(all: true)'))['chunks ORPHANED']).toBe(2)
      expect(await ids(api, 'chunks')).toEqual([4])
    })

    test('a chunk goes when its last member lets go of it, and stays if another takes it in the same mutation', async () => {
      const api = await apiFor(DDL, CONFIG)
      const { it } = await api.ok(
        `mutation { it: updateMember(where: {id: 1}, data: {chunks: {set: []}}) { ${FULL} } }`,
      )
      expect(keysOf(it.impact)['chunks ORPHANED']).toEqual([{ id: 1 }])
      await api.ok('mutation { updateChunk(where: {id: 3}, data: {members: {set: [{id: 3}]}}) { __typename } }')
      expect(await ids(api, 'chunks')).toEqual([2, 3, 4])
    })

    test('a nested delete orphans a chunk that the same delete also sets to NULL', async () => {
      const api = await apiFor(DDL, CONFIG)
      await api.sql`insert into member_chunks values (1, 4)`
      await api.sql`insert into member_chunks values (3, 4)`
      const { it } = await api.ok(
        `mutation { it: updateChunk(where: {id: 4}, data: {members: {delete: [{id: 1}]}}) { ${FULL} } }`,
      )
      expect(it.impact.exact).toBe(true)
      expect(it.impact.effects.filter(({ table }) => table === 'chunks')).toMatchObject([
        { action: 'ORPHANED', count: 1, keys: [{ id: 1 }] },
      ])
      expect(await ids(api, 'chunks')).toEqual([2, 3, 4])
    })

    test('a chunk goes when two requests at once delete its last two members', async () => {
      const api = await apiFor(DDL, CONFIG)
      const gate = await otherTransaction(api, 'select from chunks where id = 2 for update')
      const removals = [1, 2].map((id) => remove(api, `Member(where: {id: ${id}})`))
      await untilWaiting(api, 2)
      await gate.commit()
      const orphans = (await Promise.all(removals)).flatMap((impact) => keysOf(impact)['chunks ORPHANED'])
      expect(orphans.map(({ id }) => id).sort()).toEqual([1, 2, 3])
      expect(await ids(api, 'chunks')).toEqual([4])
    })

    test('a chunk stays when another connection links it while the delete waits', async () => {
      const api = await apiFor(DDL, CONFIG)
      const other = await otherTransaction(api, 'insert into member_chunks values (3, 3)')
      const removing = remove(api, 'Member(where: {id: 2})')
      await untilWaiting(api)
      await other.commit()
      expect(counts(await removing)).toEqual({ 'members DELETED': 1, 'member_chunks CASCADED': 2 })
      expect(await ids(api, 'chunks')).toEqual([1, 2, 3, 4])
    })
  },
)

test('an orphan may leave further orphans, and may be blocked', async () => {
  const api = await apiFor(
    `create table folders (id int primary key, parent_id int references folders);
    create table pins (id int primary key, folder_id int references folders);
    insert into folders select i, nullif(i - 1, 0) from generate_series(1, 40) i; insert into folders values (99, 2);
    insert into pins values (1, 1)`,
    { tables: { folders: { relations: { parent: { orphans: 'delete' } } } } },
  )
  expect(counts(await removeExactly(api, 'Folder(where: {id: 40})'))).toEqual({
    'folders DELETED': 1,
    'folders ORPHANED': 37,
  })
  expect(await expectBlocked(api, 'Folder(where: {id: 99})')).toMatchObject([{ table: 'pins' }])
  expect(await ids(api, 'folders')).toEqual([1, 2, 99])
})

describe('P19: a (table name, id) pair', () => {
  const DDL = `create table blogs (id int primary key);
    create table posts (id int primary key, blog_id int references blogs on delete cascade); create table photos (id int primary key);
    create table notes (id int primary key, kind text, target text);
    create table votes (id int primary key, note_id int references notes on delete cascade);
    insert into blogs values (1); insert into posts values (1, 1), (2, null); insert into photos values (1);
    insert into notes values (1, 'posts', '1'), (2, 'photos', '1'), (3, 'posts', '2'), (4, 'posts', 'no number'); insert into votes values (1, 1)`
  const notes = (kind: string, onDelete: string) => ({
    relations: { notes: { to: 'notes', fields: ['id'], references: ['target'], match: { kind }, onDelete } },
  })
  const CONFIG = { tables: { posts: notes('posts', 'cascade'), photos: notes('photos', 'setNull') } }

  test("removes the referrers of a row that the database cascades to, and none of another table's", async () => {
    const api = await apiFor(DDL, CONFIG)
    expect((await removeExactly(api, 'Blog(where: {id: 1})')).effects.slice(1)).toMatchObject([
      { table: 'notes', action: 'CASCADED', keys: [{ id: 1 }], via: ['notes(target)'] },
      { table: 'posts', action: 'CASCADED', count: 1 },
      { table: 'votes', action: 'CASCADED', count: 1 },
    ])
    expect(await ids(api, 'notes')).toEqual([2, 3, 4])
  })

  test('clears both columns of the referrers', async () => {
    const api = await apiFor(DDL, CONFIG)
    expect(keysOf(await removeExactly(api, 'Photo(where: {id: 1})'))['notes SET_NULL']).toEqual([{ id: 2 }])
    expect(await api.rows('select * from notes where id < 3 order by id')).toEqual([
      [1, 'posts', '1'],
      [2, null, null],
    ])
  })

  test('is followed by a delete that selects no report', async () => {
    const api = await apiFor(DDL, CONFIG)
    expect((await preview(api, 'Posts(all: true)')).impact.deletedCount).toBe(5)
    await remove(api, 'Posts(all: true)', 'count')
    expect(await ids(api, 'notes')).toEqual([2, 4])
  })
})
