import { sql } from 'drizzle-orm'
import {
  type AnyPgColumn,
  boolean,
  char,
  foreignKey,
  integer,
  pgTable,
  primaryKey,
  serial,
  text,
  unique,
  uniqueIndex,
  uuid,
} from 'drizzle-orm/pg-core'

// Every table has a unique name, by which the test knows its rows whatever keys they were given.
const common = () => ({ name: text().notNull().unique(), note: text().default('fresh') })
const cascade = { onDelete: 'cascade', onUpdate: 'cascade' } as const

// Two names have several spellings: an org's is padded, and a tag's ignores case.
const orgs = pgTable('orgs', { ...common(), name: char({ length: 40 }).primaryKey() })
const teams = pgTable(
  'teams',
  {
    ...common(),
    orgName: text()
      .notNull()
      .references(() => orgs.name, cascade),
    leadId: integer().references((): AnyPgColumn => people.id, { onDelete: 'set null' }),
  },
  (t) => [primaryKey({ columns: [t.orgName, t.name] })],
)
const toTeam = (t) => foreignKey({ columns: [t.teamOrg, t.teamName], foreignColumns: [teams.orgName, teams.name] })
const people = pgTable(
  'people',
  {
    id: integer().primaryKey().generatedAlwaysAsIdentity(),
    ...common(),
    teamOrg: text(),
    teamName: text(),
    mentorId: integer().references((): AnyPgColumn => people.id, { onDelete: 'set null' }),
  },
  (t) => [toTeam(t).onDelete('set null').onUpdate('cascade')],
)
const personId = () =>
  integer()
    .notNull()
    .references(() => people.id, cascade)
const profiles = pgTable('profiles', {
  id: serial().primaryKey(),
  ...common(),
  personId: integer()
    .unique()
    .references(() => people.id),
})
const docs = pgTable(
  'docs',
  {
    id: serial().primaryKey(),
    ...common(),
    ownerId: personId(),
    currentId: integer()
      .notNull()
      .references((): AnyPgColumn => versions.id, cascade),
    main: boolean().notNull().default(false),
  },
  (t) => [uniqueIndex().on(t.ownerId).where(sql`main`)],
)
const versions = pgTable(
  'versions',
  {
    id: serial().primaryKey(),
    ...common(),
    docId: integer()
      .notNull()
      .references(() => docs.id, cascade),
    position: integer().notNull(),
  },
  (t) => [unique().on(t.docId, t.position)],
)
const tags = pgTable('tags', { id: uuid().primaryKey().defaultRandom(), ...common() })
const tagId = () =>
  uuid()
    .notNull()
    .references(() => tags.id, cascade)
const personTags = pgTable('personTags', { personId: personId(), tagId: tagId() }, (t) => [
  primaryKey({ columns: [t.personId, t.tagId] }),
])
const teamTags = pgTable('teamTags', { teamOrg: text().notNull(), teamName: text().notNull(), tagId: tagId() }, (t) => [
  primaryKey({ columns: [t.teamOrg, t.teamName, t.tagId] }),
  toTeam(t).onDelete('cascade').onUpdate('cascade'),
])

// An office's two keys share a column. Nations and provinces are only ever connected to.
const nations = pgTable('nations', { ...common(), name: text().primaryKey() })
const nationName = () =>
  text()
    .notNull()
    .references(() => nations.name)
const provinces = pgTable('provinces', { ...common(), nationName: nationName(), no: integer().notNull() }, (t) => [
  primaryKey({ columns: [t.nationName, t.no] }),
])
const offices = pgTable(
  'offices',
  {
    id: serial().primaryKey(),
    ...common(),
    nationName: nationName(),
    provinceNo: integer(),
    personId: integer().references(() => people.id, cascade),
  },
  (t) => [
    foreignKey({
      name: 'office_province',
      columns: [t.nationName, t.provinceNo],
      foreignColumns: [provinces.nationName, provinces.no],
    }),
  ],
)

export const schema = {
  orgs,
  teams,
  people,
  profiles,
  docs,
  versions,
  tags,
  personTags,
  teamTags,
  nations,
  provinces,
  offices,
}

export const AFTER = `create collation nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
  alter table tags alter name type text collate nocase`

/** One text for all the spellings of a name. */
export const plain = (name: string): string => name.trimEnd().toLowerCase()

export const TYPES = {
  orgs: 'Org',
  teams: 'Team',
  people: 'Person',
  profiles: 'Profile',
  docs: 'Doc',
  versions: 'Version',
  tags: 'Tag',
  offices: 'Office',
}

export const FIELDS = ['name', 'note', 'position', 'main']

const TEAM_KEY = { teamOrg: 'orgName', teamName: 'name' }
const required = { required: true, onDelete: 'cascade' }

/** The foreign keys above, told again for the reference. `up` and `down` are the names of their two sides. */
export const LINKS = [
  { child: 'teams', up: 'org', parent: 'orgs', down: 'teams', key: { orgName: 'name' }, ...required },
  { child: 'teams', up: 'lead', parent: 'people', down: 'teamsByLead', key: { leadId: 'id' }, onDelete: 'null' },
  { child: 'people', up: 'team', parent: 'teams', down: 'people', key: TEAM_KEY, onDelete: 'null' },
  {
    child: 'people',
    up: 'mentor',
    parent: 'people',
    down: 'peopleByMentor',
    key: { mentorId: 'id' },
    onDelete: 'null',
  },
  { child: 'profiles', up: 'person', parent: 'people', down: 'profile', key: { personId: 'id' }, unique: true },
  {
    child: 'docs',
    up: 'owner',
    parent: 'people',
    down: 'docsByOwner',
    key: { ownerId: 'id' },
    ...required,
    orphans: true,
  },
  { child: 'docs', up: 'current', parent: 'versions', down: 'docsByCurrent', key: { currentId: 'id' }, ...required },
  { child: 'versions', up: 'doc', parent: 'docs', down: 'versions', key: { docId: 'id' }, ...required },
  { child: 'offices', up: 'person', parent: 'people', down: 'offices', key: { personId: 'id' }, onDelete: 'cascade' },
  { child: 'offices', up: 'nation', parent: 'nations', key: { nationName: 'name' }, required: true },
  { child: 'offices', up: 'province', parent: 'provinces', key: { nationName: 'nationName', provinceNo: 'no' } },
  { child: 'provinces', up: 'nation', parent: 'nations', key: { nationName: 'name' }, required: true },
]

export const JUNCTIONS = [
  { through: 'personTags', holder: 'people', key: { personId: 'id' } },
  { through: 'teamTags', holder: 'teams', key: TEAM_KEY },
]

export const RELATIONS = [
  ...LINKS.flatMap((link) => [
    { kind: 'up', source: link.child, name: link.up, target: link.parent, many: false, link },
    { kind: 'down', source: link.parent, name: link.down, target: link.child, many: !link.unique, link },
  ]).filter(({ name }) => name),
  ...JUNCTIONS.flatMap(({ holder }) => [
    { kind: 'across', source: holder, name: 'tags', target: 'tags', many: true },
    { kind: 'across', source: 'tags', name: holder, target: holder, many: true },
  ]),
]

export const tables = {
  people: { relations: { docsByOwner: { orphans: 'delete' }, teamByTeamOrgAndTeamName: { name: 'team' } } },
  teams: { relations: { peopleByTeamOrgAndTeamName: { name: 'people' } } },
}

export const ROWS = `
  insert into nations (name) values ('a'), ('b') on conflict do nothing;
  insert into provinces (name, "nationName", no) values ('a1', 'a', 1), ('a2', 'a', 2), ('b1', 'b', 1) on conflict do nothing;
  insert into orgs (name) values ('o1'), ('o2');
  insert into teams (name, "orgName") values ('t1', 'o1'), ('t2', 'o1'), ('t3', 'o2');
  insert into people (name, "teamOrg", "teamName", "mentorId") values
    ('p1', 'o1', 't1', 3), ('p2', 'o1', 't1', 1), ('p3', 'o2', 't3', 1), ('p4', 'o1', 't2', 4), ('p5', null, null, null);
  update teams set "leadId" = case name when 't1' then 1 when 't3' then 2 end;
  insert into profiles (name, "personId") values ('f1', 1), ('f2', 2), ('f3', null);
  with d as (insert into docs (name, "ownerId", "currentId", main) values ('d1', 1, 2, false), ('d2', 1, 3, true), ('d3', 3, 4, true))
  insert into versions (name, "docId", position) values
    ('v1', 1, 1), ('v2', 1, 2), ('v3', 2, 1), ('v4', 3, 1), ('v5', 3, 2), ('v6', 1, 3);
  insert into offices (name, "nationName", "provinceNo", "personId") values ('c1', 'a', 1, 1), ('c2', 'b', 1, 1), ('c3', 'a', null, 2);
  insert into tags (name) values ('g1'), ('g2'), ('g3');
  insert into "personTags" select p.id, g.id from people p, tags g where p.name || g.name in ('p1g1', 'p1g2', 'p2g1', 'p3g3');
  insert into "teamTags" select "orgName", t.name, id from teams t, tags g where t.name || g.name in ('t1g1', 't1g3', 't3g1')`
