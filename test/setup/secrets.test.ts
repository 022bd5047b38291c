import { boolean, integer, jsonb, pgTable, serial, text, timestamp } from 'drizzle-orm/pg-core'
import { expect, test } from 'vitest'
import { findDrift } from '../../src/cli/doctor/drift.ts'
import { examine } from '../../src/cli/doctor/examination.ts'
import { findSecrets } from '../../src/cli/doctor/hazards.ts'
import { inspect } from '../../src/cli/with-database.ts'
import { Database } from '../../src/db/database.ts'
import { buildModel } from '../../src/drizzle/build-model.ts'
import { createCascade } from '../../src/index.ts'
import { exposedSecrets } from '../../src/model/secrets.ts'
import { databaseForTest } from '../support/api.ts'
import { warnings } from './pulled.ts'

const found = (schema) =>
  exposedSecrets(buildModel(schema, {}), {}).flatMap(({ table, columns }) =>
    columns.map(({ key }) => `${table.key}.${key}`),
  )

/** Those of the text columns that are taken for secrets. A name with no table is a column of users. */
const among = (names) =>
  names.filter((name) => {
    const [column, table = 'users'] = name.split('.').reverse()
    return found({ [table]: pgTable(table, { [column]: text() }) }).length > 0
  })

test('finds secrets however they are spelt', () => {
  const names =
    `password passwordhash passwordsalt PASSWORD_HASH hashedPassword encrypted_password pw_crypt pass_salt pass
    smtpPass reset_token_new token tokenHash accesstoken idToken refreshTokens hmac_key apikey APIKey stripeApiKey
    privateKey signing_private_key_jwk privateKeyPem clientSecret secretKey otp_code totpSecret backupCodes mfaRecoveryCodes
    ssn credentials connectionString databaseUrl pinHash token_sha256 apiKeys.key api_keys.hashedKey apikey.keyHash
    apiKeys.private jwks.private secrets.value accessTokens.value verificationCodes.code verification.value`.split(
      /\s+/,
    )
  expect(among(names)).toEqual(names)
})

test('leaves alone what only sounds like one', () => {
  const names =
    `tokenCount tokenType tokenId tokens sortKey publicKey publicKeyPem publishableApiKey cacheKey idempotencyKey
    objectKey key code value hash private contentHash commitSha nextPageToken syncToken boardingPass compass bypass basalt
    passport secretary secretName passwordChangedAt passwordHint hasPassword apiKeyId apiKeyPrefix accessKeyId postalCode
    pinCode countryCode monkey credentialId settings.key settings.value secrets.key apiKeys.name countries.code
    posts.private translationKeys.key`.split(/\s+/)
  expect(among(names)).toEqual([])
})

test('goes by the type too, and by what a foreign key refers to', () => {
  const coins = pgTable('coins', { symbol: text().primaryKey() })
  const sessions = pgTable('sessions', { token: text().primaryKey() })
  const uses = pgTable('uses', {
    token: text().references(() => coins.symbol),
    session: text().references(() => sessions.token),
    secret: boolean(),
    password: timestamp(),
    apiKey: integer(),
    otp: integer(),
  })
  expect(found({ coins, sessions, uses })).toEqual(['sessions.token', 'uses.session', 'uses.otp'])
})

const apiKeys = pgTable('api_keys', { id: serial().primaryKey(), key: text(), private: jsonb(), colour: text() })

test.each([
  [{}, 'ApiKey.key and ApiKey.private'],
  [{ hide: ['key'] }, 'read ApiKey.private,'],
  [{ columns: { private: { secret: false } } }, 'read ApiKey.key,'],
  [{ hide: ['key'], columns: { private: { secret: false } } }, undefined],
  [{ operations: ['create'] }, undefined],
])('createCascade and doctor agree on what is exposed under %j', async (own, named) => {
  const config = { schema: { apiKeys, notes: pgTable('notes', { id: serial() }) }, tables: { apiKeys: own } }
  const warned = warnings()
  await (await createCascade(config)).close()
  const findings = findSecrets(buildModel(config.schema, config), config)
  if (!named) return expect([warned(), findings]).toEqual(['', []])
  expect(findings).toMatchObject([{ kind: 'exposed-secret', message: expect.stringContaining(named) }])
  expect(warned()).toContain(`${findings[0].message}\n    ${findings[0].mend.config}`)
})

test('doctor finds columns that only the database requires, and its mends mend them', async () => {
  const { url, sql } = await databaseForTest(`create table api_keys (id serial primary key, key text, private jsonb,
    colour text not null, owner text not null, made date not null default now(), turn int generated always as identity)`)
  const database = new Database({ databaseUrl: url })
  const drift = async () =>
    findDrift(await inspect(database, (session, catalog) => examine(session, catalog, buildModel({ apiKeys }, {}))), [])
  const findings = await drift()
  expect(findings.map(({ kind, message }) => `${kind} ${message.split(' ')[0]}`).sort()).toEqual([
    'required-column api_keys.colour',
    'required-column api_keys.owner',
  ])
  for (const { mend } of findings) await sql.unsafe(mend.sql)
  expect(await drift()).toEqual([])
  await database.close()
})
