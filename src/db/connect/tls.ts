import { readFileSync } from 'node:fs'
import type { ConnectionOptions, SecureVersion } from 'node:tls'
import { take, takeOneOf } from './parameters.ts'

/** As the driver takes it. With `prefer` it goes on without TLS if the server has none. An object demands TLS. */
export type Tls = false | 'prefer' | ConnectionOptions

const VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3']
const OFF = ['disable', 'false', '0']
const OPTIONAL = ['allow', 'prefer']

function takeFile(query: URLSearchParams, name: string): Buffer | undefined {
  const path = take(query, name)
  try {
    return path === undefined ? undefined : readFileSync(path)
  } catch (error) {
    throw new Error(`${name} cannot be read: ${(error as Error).message}`)
  }
}

function takeOptions(query: URLSearchParams): ConnectionOptions {
  // libpq's sslcert is the client's certificate. Prisma's is the server's, and comes with other parameters than sslkey.
  const isPrisma = !query.has('sslkey') && (query.has('sslaccept') || query.has('sslidentity'))
  const certificate = takeFile(query, 'sslcert')
  const options: ConnectionOptions = {
    ca: takeFile(query, 'sslrootcert') ?? (isPrisma ? certificate : undefined),
    cert: isPrisma ? undefined : certificate,
    key: takeFile(query, 'sslkey'),
    pfx: takeFile(query, 'sslidentity'),
    passphrase: take(query, 'sslpassword'),
    crl: takeFile(query, 'sslcrl'),
    minVersion: takeOneOf(query, 'ssl_min_protocol_version', VERSIONS) as SecureVersion | undefined,
    maxVersion: takeOneOf(query, 'ssl_max_protocol_version', VERSIONS) as SecureVersion | undefined,
  }
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined))
}

function takeMode(query: URLSearchParams): string | undefined {
  const [sslmode, ssl, requiressl] = ['sslmode', 'ssl', 'requiressl'].map((name) => take(query, name))
  const { PGSSLMODE, PGSSL } = process.env
  return sslmode ?? ssl ?? (requiressl === '1' ? 'require' : PGSSLMODE || PGSSL || undefined)
}

/**
 * Takes every parameter about TLS out of `query`. The modes are libpq's. Where parameters disagree the stricter one
 * counts, and a mode that nobody knows is checked in full.
 */
export function takeTls(query: URLSearchParams, isSocket: boolean): Tls {
  const trustsSystem = query.get('sslrootcert') === 'system' && Boolean(take(query, 'sslrootcert'))
  const options = takeOptions(query)
  const accept = takeOneOf(query, 'sslaccept', ['strict', 'accept_invalid_certs'])
  takeOneOf(query, 'sslcertmode', ['allow'])
  const hasOptions = Object.keys(options).length > 0
  const implied =
    query.get('sslnegotiation') === 'direct' ? 'verify-full' : hasOptions || accept ? 'require' : 'disable'
  const mode = takeMode(query) ?? implied

  if (trustsSystem) return options
  if (OFF.includes(mode)) return false
  if (accept === 'strict' || ![...OPTIONAL, 'require', 'no-verify', 'verify-ca'].includes(mode)) return options
  const waived = mode === 'no-verify' || (accept === 'accept_invalid_certs' && mode !== 'verify-ca')
  if (options.ca && !waived) return { ...options, checkServerIdentity: () => undefined }
  // Anyone can get a certificate from a public authority, so only the name in it proves anything.
  if (mode === 'verify-ca' || (options.crl && !waived)) return options
  // Postgres has no TLS on a Unix socket, where libpq overlooks sslmode. A tunnel that has it still gets it.
  if (!hasOptions && (OPTIONAL.includes(mode) || isSocket)) return 'prefer'
  return { ...options, rejectUnauthorized: false }
}
