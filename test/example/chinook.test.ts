import { execFile } from 'node:child_process'
import { readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, test } from 'vitest'
import { counts, databaseForTest } from '../support/api.ts'
import { folderWith, root, startServer, writeFiles } from '../support/command.ts'

// Chinook is a sample database by Luis Rocha (MIT). CHINOOK_DIR names a folder that holds it as chinook.sql.
const { CHINOOK_DIR } = process.env

const ARTIST_90 = {
  'artist DELETED': 1,
  'album CASCADED': 21,
  'track CASCADED': 213,
  'invoice_line CASCADED': 140,
  'playlist_track CASCADED': 516,
}
const REPORT = 'impact { exact deletedCount fingerprint effects { table action count keys(limit: 1000) } }'
const DELETE = `mutation { deleteArtist(where: {artistId: 90}) { record { name albumsCount } ${REPORT} } }`
const SIZES = `select (select count(*)::int from artist), (select count(*)::int from album), (select count(*)::int from track),
  (select count(*)::int from invoice_line), (select count(*)::int from playlist_track)`

/** Loads Chinook, and leaves what `drizzle-kit pull` makes of it unedited. */
async function pulled() {
  const { url, sql } = await databaseForTest(readFileSync(join(CHINOOK_DIR, 'chinook.sql'), 'utf8'))
  const cwd = folderWith()
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'))
  const kit = join(root, 'node_modules/drizzle-kit/bin.cjs')
  await promisify(execFile)(process.execPath, [kit, 'pull', '--dialect=postgresql', `--url=${url}`, '--out=db'], {
    cwd,
  })
  const serve = () => startServer(['--schema', 'db', '--database-url', url], { cwd })
  return { sql, cwd, serve, sizes: async () => [...(await sql.unsafe(SIZES).values())[0]] }
}

async function alterToCascade(sql) {
  const keys =
    await sql`select conrelid::regclass::text, conname, pg_get_constraintdef(oid) from pg_constraint where contype = 'f'`.values()
  for (const [table, name, definition] of keys) {
    await sql.unsafe(
      `alter table ${table} drop constraint ${name}, add constraint ${name} ${definition} on delete cascade`,
    )
  }
}

describe.skipIf(!CHINOOK_DIR)('Chinook, as drizzle-kit pulls it', () => {
  test('reads as SQL does, takes a nested create, and reports a cascade', async () => {
    const { sql, serve, sizes } = await pulled()
    const server = await serve()

    const { artists, employees } = await server.ok(`{
      artists { name albums(orderBy: {title: DESC}) { title tracksCount
        tracks(orderBy: {milliseconds: DESC}, limit: 3) { name unitPrice genre { name } playlists { playlistId } } } }
      employees { hireDate boss: employee { employeeId } customersCount(where: {invoices: {some: {total: {gt: 20}}}}) } }`)
    const [expected] = await sql`select
      (select json_agg(json_build_object('name', a.name, 'albums', coalesce(
        (select json_agg(json_build_object('title', b.title, 'tracksCount', (select count(*) from track where album_id = b.album_id), 'tracks',
          (select json_agg(json_build_object('name', t.name, 'unitPrice', t.unit_price::text,
            'genre', (select json_build_object('name', name) from genre where genre_id = t.genre_id),
            'playlists', (select json_agg(json_build_object('playlistId', playlist_id) order by playlist_id) from playlist_track where track_id = t.track_id)))
          from (select * from track where album_id = b.album_id order by milliseconds desc, track_id limit 3) t)) order by b.title desc)
        from album b where b.artist_id = a.artist_id), '[]')) order by a.artist_id) from artist a) as artists,
      (select json_agg(json_build_object('hireDate', to_char(hire_date, 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"'),
        'boss', case when reports_to is not null then json_build_object('employeeId', reports_to) end,
        'customersCount', (select count(distinct customer_id) from customer join invoice using (customer_id) where support_rep_id = e.employee_id and total > 20))
        order by employee_id) from employee e) as employees`
    expect(artists).toHaveLength(275)
    expect({ artists, employees }).toEqual(expected)

    const track = (name) => ({ name, milliseconds: 1, unitPrice: '0.99', mediaType: { connect: { mediaTypeId: 1 } } })
    const albums = ['A', 'B'].map((title) => ({ title, tracks: { create: [track(`${title}1`), track(`${title}2`)] } }))
    await server.ok('mutation($data: ArtistCreateInput!) { createArtist(data: $data) { record { artistId } } }', {
      data: { name: 'New', albums: { create: albums } },
    })
    const created =
      await sql`select title || ':' || track.name from artist join album using (artist_id) join track using (album_id)
      where artist.name = 'New' order by 1`.values()
    expect(created.flat()).toEqual(['A:A1', 'A:A2', 'B:B1', 'B:B2'])

    await alterToCascade(sql)
    const before = await sizes()
    const { record, impact } = (await server.ok(DELETE)).deleteArtist
    expect(record).toEqual({ name: 'Iron Maiden', albumsCount: 21 })
    expect(impact).toMatchObject({ exact: true, deletedCount: 891 })
    expect(counts(impact)).toEqual(ARTIST_90)
    expect((await sizes()).map((size, i) => before[i] - size)).toEqual(Object.values(ARTIST_90))
  })

  test("blocks the delete with its own keys, and with onDelete in the config reports as the database's cascade does", async () => {
    const { cwd, serve, sizes } = await pulled()
    const before = await sizes()
    const plain = await serve()
    const blockers = [{ table: 'album', constraint: 'album_artist_id_fkey', count: 21 }]
    expect((await plain.send(DELETE)).errors[0].extensions).toMatchObject({ code: 'DELETE_BLOCKED', blockers })
    const preview = '{ previewDeleteArtist(where: {artistId: 90}) { allowed blockers { table constraint count } } }'
    expect((await plain.ok(preview)).previewDeleteArtist).toEqual({ allowed: false, blockers })
    expect(await sizes()).toEqual(before)

    const cascade = { onDelete: 'cascade' }
    const tables = {
      artist: { relations: { albums: cascade } },
      album: { relations: { tracks: cascade } },
      track: { relations: { invoiceLines: cascade, playlistTracks: cascade } },
    }
    writeFiles(cwd, { 'cascadeql.config.ts': `export default ${JSON.stringify({ tables })}` })
    const configured = await serve()
    const ours = await configured.ok(DELETE)
    expect(counts(ours.deleteArtist.impact)).toEqual(ARTIST_90)
    expect((await sizes()).map((size, i) => before[i] - size)).toEqual(Object.values(ARTIST_90))

    const altered = await pulled()
    await alterToCascade(altered.sql)
    expect(await (await altered.serve()).ok(DELETE)).toEqual(ours)
  })
})
