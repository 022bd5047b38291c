import type { CascadeConfig } from '../config/config.ts'
import { may, shown } from './exposure.ts'
import type { Column, Model, Table } from './model.ts'
import { configLine } from './name-claims.ts'
import type { Warning } from './warnings.ts'

// A guess from names and types alone. An English name ends in the thing that it holds: `resetToken` is a token, and
// `tokenType` is a type. So only the end of a name counts, once words such as `hash` and `new` are taken off it.

const anyOf = (words: string): string => `(?:${words.trim().split(/\s+/).join('|')})`

/** The form in which a secret is kept, or which of several it is. */
const FORM = new RegExp(
  `(?:_${anyOf(`hash hashed digest crypt bcrypt argon md sha encrypted enc ciphertext cipher plain plaintext raw value
    jwk pem json hex base b new old current previous next`)}|_?\\d+)+$`,
)

/** Secret whatever comes before them. Like all the patterns here, they also match words that are run together. */
const ALWAYS = new RegExp(
  `${anyOf(`pass_?words? passwd pass_?phrase pass_?code secrets? credentials? mnemonic seed_?phrase connection_?string
    (?:database|db)_?ur[il] (?:password|pass|pw)_?salt (?:pw|pwd|pass|pin)_?(?:hash|digest|crypt)`)}$`,
)

/** Too short to be looked for inside a word: `basalt` is no salt. */
const WHOLE_WORD = new RegExp(`(?:^|_)${anyOf('pwd pw salt ssn jwt otp totp cvv cvc')}$`)

/** Nouns that are secret only after certain words: `apiKey` and `smtpPass`, but not `sortKey` or `boardingPass`. */
const QUALIFIED = new RegExp(
  `(?:^|_)${anyOf(`
    ${anyOf(`api private priv secret signing encryption decryption access hmac master ssh auth session stream license
      recovery reset activation otp totp aes service_?role`)}_?keys?
    ${anyOf(`otp totp mfa fa two_?factor backup recovery reset verification confirmation activation auth authorization
      login invite invitation`)}_?codes?
    ${anyOf('access refresh auth oauth api session bearer reset')}_?tokens?
    ${anyOf('user admin root db database smtp imap mail ftp proxy auth hashed encrypted')}_?pass
    ${anyOf('otp totp mfa')}_?seed code_?verifier`)}$|^pass$`,
)

/** A token is secret unless it marks a place in a list, or is a coin, a word or a colour. */
const TOKEN = /token$/
const HARMLESS_TOKEN = new RegExp(
  `(?:^|_)${anyOf(`page pagination next prev continuation cursor sync delta resume idempotency concurrency design color
    colour base quote native reward stop eos bos per`)}_?token$`,
)

/** `publicKey`, `publishableApiKey` and `hasPassword` say themselves that they give nothing away. */
const HARMLESS = /(?:^|_)(?:public|publishable|masked|redacted)_|^(?:has|is|requires?)_/

/** Columns that take their meaning from their table: `apiKeys.key`, `secrets.value`, `jwks.private`. */
const GENERIC = /^(?:(?:hashed|encrypted|raw|full)_)?(key|code|value|hash|digest|private)$/
const KEY_TABLE = /(?:^|_)(?:key|key_?pair|jwk|certificate)s?$/

const TEXT_TYPES: readonly unknown[] = ['String', 'Bytes', 'JSON', 'UUID']
/** The only secrets that are kept as numbers. */
const NUMERIC = /(?:^|_)(?:t?otp(?:_?code)?|pass_?code|(?:verification|reset|confirmation)_?code|ssn|cv[vc])$/

function wordsOf(name: string): string {
  const parted = name.replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})/g, '_').toLowerCase()
  return parted.replace(/[^a-z\d]+/g, '_').replace(/^_|_$/g, '')
}

function namesSecret(words: string): boolean {
  if (HARMLESS.test(words)) return false
  const stem = words.replace(FORM, '').replace(/(?<=[a-z]{3})(?:hash|digest)$/, '')
  if (TOKEN.test(stem)) return !HARMLESS_TOKEN.test(stem)
  return [words, stem].some((name) => ALWAYS.test(name) || WHOLE_WORD.test(name) || QUALIFIED.test(name))
}

function secretInTable(tableName: string, words: string): boolean {
  const [, noun] = GENERIC.exec(words) ?? GENERIC.exec(words.replace(FORM, '')) ?? []
  if (!noun) return false
  const table = wordsOf(tableName)
  if (noun === 'private') return KEY_TABLE.test(table) || namesSecret(table)
  const row = table.replace(/s$/, '')
  // The `key` of a table of secrets is the name under which one is kept, unless the rows are keys themselves.
  if (noun === 'key' || noun === 'code')
    return namesSecret(row.endsWith(noun) ? row : `${row}_${noun}`) && !/secret$/.test(row)
  return namesSecret(row) || (noun === 'value' && row.endsWith('verification'))
}

function byName(table: Table, { key, sqlName, type }: Column): boolean {
  const names = [...new Set([sqlName, key].map(wordsOf))]
  if (type === 'Int' || type === 'BigInt') return names.some((words) => NUMERIC.test(words))
  if (!TEXT_TYPES.includes(type)) return false
  const tables = [table.sqlName, table.key]
  return names.some((words) => namesSecret(words) || tables.some((name) => secretInTable(name, words)))
}

/** A column of a foreign key holds what its parent's column does, whatever it is called itself. */
export function looksSecret(table: Table, column: Column): boolean {
  const foreignKey = table.foreignKeys.find(({ child, columns }) => child === table && columns.includes(column))
  const reference = foreignKey?.references[foreignKey.columns.indexOf(column)]
  return foreignKey && reference ? byName(foreignKey.parent, reference) : byName(table, column)
}

export interface Secrets {
  readonly table: Table
  readonly columns: readonly Column[]
}

/** The secret-looking columns that clients can read, less those that the config marks `secret: false`. */
export function exposedSecrets({ tables }: Model, config: Pick<CascadeConfig, 'tables'>): Secrets[] {
  return tables.flatMap((table) => {
    const own = config.tables?.[table.key] || undefined
    const isMeant = ({ key }: Column): boolean => own?.columns?.[key]?.secret === false
    const readable = may(table, 'read') ? shown(table.columns) : []
    const columns = readable.filter((column) => looksSecret(table, column) && !isMeant(column))
    return columns.length > 0 ? [{ table, columns }] : []
  })
}

/** The table's `hide` with its secrets added, or `false` where that would leave no column. */
export function hiding({ table, columns }: Secrets): string[] | false {
  const hidden = table.columns.filter((column) => column.hidden || columns.includes(column))
  return hidden.length < table.columns.length && hidden.map(({ key }) => key)
}

function hidingLine(secrets: Secrets): string {
  const [keys, path] = [hiding(secrets), ['tables', secrets.table.key]]
  if (!keys) return configLine(path, 'false')
  return configLine([...path, 'hide'], `[${keys.map((key) => JSON.stringify(key)).join(', ')}]`)
}

export function secretWarning(secrets: Secrets): Required<Warning> {
  const { table, columns } = secrets
  const fields = columns
    .map(({ name }) => `${table.names.type}.${name}`)
    .join(', ')
    .replace(/, (?=[^,]*$)/, ' and ')
  const showing = configLine(['columns', columns[0]?.key ?? '', 'secret'], 'false')
  return {
    message: `Clients can read ${fields}, which by the name may be secret. If that is meant, give the table ${showing}.`,
    mend: hidingLine(secrets),
  }
}
