import { isIPv6 } from 'node:net'
import type { Sql } from 'cascadeql-postgres'
import { whileConnecting } from './faults.ts'

// A password that is not percent-encoded can end a URL's authority early. In postgres://app:12/ab@db/shop the driver
// finds the host "app", the port 12 and the database "ab@db/shop", and any message that names those gives it away.

export const ENCODE_PASSWORD = 'Percent-encode its password. A / is %2F, a ? is %3F and an @ is %40.'

function partsOf(url: string): { authority: string; rest: string } {
  const [, authority = '', rest = ''] = /:\/\/([^/?]*)(.*)/s.exec(url) ?? []
  return { authority, rest }
}

/** Whether a password may reach beyond the authority. The @ may just as well be that of `?user=me@example.com`. */
export function mayBeMisread(url: string): boolean {
  const { authority, rest } = partsOf(url)
  return rest.includes('@') && (authority + rest.slice(0, rest.lastIndexOf('@'))).includes(':')
}

/** Whether what stands for a port is no number, and so is likely to be the start of a password. */
export function hasBadPort(url: string): boolean {
  const { authority, rest } = partsOf(url)
  const hosts = authority.slice(authority.lastIndexOf('@') + 1).split(',')
  return !/[?&]host=/.test(rest) && hosts.some((host) => !/^(\[.*\]|[^:]*)(:\d*)?$/.test(host) && !isIPv6(host))
}

/** The pools whose URL may be misread. */
const doubtful = new WeakSet<Sql>()

export const doubt = (pool: Sql): void => void doubtful.add(pool)

/** A pool that has connected has read its URL rightly. */
export const trust = (pool: Sql): void => void doubtful.delete(pool)

/** Whether its host, port or database may be part of a password. Of a user's own client, only those tell. */
export function isDoubtful(pool: Sql): boolean {
  const { host, database } = pool.options
  return (
    doubtful.has(pool) || /@.*\//.test(database ?? '') || host.some((name) => /^[^/]*:/.test(name) && !isIPv6(name))
  )
}

/** The error of a failed connection, with nothing but its code if it may quote a password. */
export function connectionError(pool: Sql, error: unknown): unknown {
  if (!isDoubtful(pool)) return whileConnecting(error)
  const { code } = error as { code?: string }
  const message = `the connection failed (${code ?? 'no code'}), and the URL has an @ after its host. ${ENCODE_PASSWORD}`
  return whileConnecting(Object.assign(new Error(message), { code }))
}

/** For text that may quote a URL. In one for Postgres, all up to the line's last @ is taken to be the password. */
export function withoutPasswords(text: string): string {
  return text
    .replace(/(postgres(?:ql)?:\/{1,2}[^\s:/]*:).*@/gi, '$1***@')
    .replace(/(:\/\/[^\s:/]*:)\S*@/g, '$1***@')
    .replace(/([?&](?:ssl)?password=)[^\s&]*/gi, '$1***')
}
