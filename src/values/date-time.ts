// Dates stay strings throughout: a JavaScript Date would drop the microseconds.

const DAY = String.raw`(\d{4}|[+-]\d{6})-(\d\d)-(\d\d)`
const ISO_DATE = new RegExp(`^${DAY}$`)
const ISO_DATE_TIME = new RegExp(
  String.raw`^${DAY}(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(Z|[+-]\d\d(?::?\d\d)?)?)?$`,
  'i',
)
const POSTGRES_DATE_TIME = /^(\d{4,})-(\d\d)-(\d\d)(?: (\d\d):(\d\d):(\d\d)(?:\.(\d+))?([+-][\d:]+)?)?( BC)?$/

type Groups = readonly (string | undefined)[]

const isInfinite = (text: string): boolean => text === 'infinity' || text === '-infinity'

function offsetSeconds(offset: string | undefined): number {
  if (!offset) return 0
  const [hours = 0, minutes = 0, seconds = 0] = (offset.match(/\d\d/g) ?? []).map(Number)
  if (hours > 15 || minutes > 59) return Number.NaN
  return (offset[0] === '-' ? -1 : 1) * (hours * 3600 + minutes * 60 + seconds)
}

/** The instant in UTC, to the second, as `YYYY-MM-DDTHH:MM:SS`. Undefined for a day or time that does not exist. */
function toUtc(year: number, groups: Groups): string | undefined {
  const [month = 0, day = 0, hour = 0, minute = 0, second = 0] = groups.slice(2, 7).map((part) => Number(part ?? 0))
  const date = new Date(0)
  date.setUTCFullYear(year, month - 1, day)
  if (date.getUTCMonth() !== month - 1 || hour > 23 || minute > 59 || second > 59) return undefined
  date.setUTCHours(hour, minute, second - offsetSeconds(groups[8]))
  return Number.isNaN(date.getTime()) ? undefined : date.toISOString().slice(0, -5)
}

/** ISO 8601 has a year 0 and signed years; Postgres has neither, and writes BC last. */
function withPostgresYear(iso: string): string {
  const end = iso.indexOf('-', 1)
  const year = Number(iso.slice(0, end))
  return `${String(year > 0 ? year : 1 - year).padStart(4, '0')}${iso.slice(end)}${year > 0 ? '' : ' BC'}`
}

function readPostgres(text: string): { utc: string; fraction: string } {
  const groups = POSTGRES_DATE_TIME.exec(text)
  const utc = groups && toUtc(groups[9] ? 1 - Number(groups[1]) : Number(groups[1]), groups)
  if (!groups || !utc) throw new Error(`Cannot read the date "${text}". The connection's DateStyle must be ISO.`)
  return { utc, fraction: groups[7] ?? '' }
}

export function decodeDateTime(text: string): string {
  if (isInfinite(text)) return text
  const { utc, fraction } = readPostgres(text)
  return `${utc}.${fraction.padEnd(6, '0')}Z`
}

export function decodeDate(text: string): string {
  return isInfinite(text) ? text : readPostgres(text).utc.slice(0, -9)
}

/** A time with no offset is taken as UTC, which is also how Drizzle reads `timestamp` columns. */
export function encodeDateTime(text: string): string | undefined {
  if (isInfinite(text)) return text
  const groups = ISO_DATE_TIME.exec(text)
  const utc = groups && toUtc(Number(groups[1]), groups)
  return groups && utc ? withPostgresYear(`${utc.replace('T', ' ')}.${groups[7] ?? '0'}+00`) : undefined
}

export function encodeDate(text: string): string | undefined {
  if (isInfinite(text)) return text
  const groups = ISO_DATE.exec(text)
  return groups && toUtc(Number(groups[1]), groups) ? withPostgresYear(text) : undefined
}
