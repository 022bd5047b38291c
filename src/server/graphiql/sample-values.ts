import { type ColumnHints, columnHints } from '../../drizzle/column-hints.ts'
import type { Column, Model, Table } from '../../model/model.ts'
import type { ScalarName } from '../../values/scalar-types.ts'

export interface SampleValue {
  /** As GraphQL writes it. */
  readonly literal: string
  /** Whether the database may refuse it: a check or a custom type can ask for anything. */
  readonly doubtful: boolean
}

/** Types that travel as their Postgres text. */
const BY_SQL_TYPE: Record<string, string> = {
  time: '09:00',
  interval: '1 day',
  inet: '192.0.2.1',
  cidr: '192.0.2.0/24',
  macaddr: '00:00:5e:00:53:01',
  macaddr8: '00:00:5e:00:53:01',
  point: '(1,2)',
  line: '{1,2,3}',
  tsvector: 'example',
  ltree: 'example',
  xml: '<example/>',
}

const TEXT_TYPE = /^(?:text|varchar|character|char|bpchar|citext|name)\b/

/** The first label of `status in ('open', 'shut')`, which Postgres prints as `status = ANY (ARRAY['open'::text, ...`. */
const LISTED = /(?<!not)(?: in |= any )[(\s]*(?:array\[\(?)?'([^']*)'/i

/** Undefined for a type whose form is not known. */
function textOf({ name, maxLength }: Column, { sqlType }: ColumnHints, turn: number): string | undefined {
  if (/^\w+range$/.test(sqlType)) return sqlType.endsWith('multirange') ? '{}' : 'empty'
  const [, size] = /^(?:vector|halfvec)\((\d+)\)/.exec(sqlType) ?? []
  if (size && Number(size) <= 16) return `[${Array(Number(size)).fill(1)}]`
  if (!TEXT_TYPE.test(sqlType)) return BY_SQL_TYPE[/^\w+/.exec(sqlType)?.[0] ?? '']
  const number = turn > 0 ? String(turn + 1) : ''
  const fitting = (text: string): string | undefined => (text.length <= (maxLength ?? Infinity) ? text : undefined)
  if (/e_?mail(_?address)?$/i.test(name)) return fitting(`someone${number}@example.com`) ?? fitting(`${turn}@a.bc`)
  const link = /(url|uri|website)$/i.test(name) ? fitting(`https://example.com/${number}`) : undefined
  const word = /(slug|handle|username|key|code|id)$/i.test(name) ? 'example' : 'Example'
  return link ?? word.slice(0, maxLength && maxLength - number.length) + number
}

function scalarOf(
  type: Exclude<ScalarName, 'String'>,
  { sqlType }: ColumnHints,
  isKey: boolean,
  turn: number,
): unknown {
  // Keys count up from 1, so those below are free.
  const number = isKey ? 0 - turn : 1
  const day = `2030-01-${String(turn + 1).padStart(2, '0')}`
  const [, precision, scale] = /\((\d+), ?(\d+)\)/.exec(sqlType) ?? []
  return {
    Int: number,
    Float: number,
    Boolean: true,
    BigInt: String(number),
    Decimal: precision && precision === scale ? '0' : String(number),
    DateTime: `${day}T09:00:00Z`,
    Date: day,
    UUID: `00000000-0000-4000-8000-${String(turn + 1).padStart(12, '0')}`,
    JSON: {},
    Bytes: Buffer.from([turn]).toString('base64'),
  }[type]
}

function accepts(column: Column, value: unknown): boolean {
  try {
    column.encode(value)
    return true
  } catch {
    return false
  }
}

/** A value for a new row. `turn` counts the rows of its table in one example, whose unique keys must differ. */
export function sampleValue(model: Model, table: Table, column: Column, turn: number): SampleValue {
  const { type, dimensions } = column
  const hints = columnHints(model, table, column)
  const isChecked = hints.checks.length > 0
  if (dimensions > 0) return { literal: '[]', doubtful: isChecked }
  // A key that takes in a foreign key is new because its parent is.
  const isFree = (part: Column): boolean => !table.foreignKeys.some(({ columns }) => columns.includes(part))
  const isKey = table.uniqueKeys.some((key) => key.includes(column) && key.every(isFree))
  if (typeof type !== 'string') return { literal: [...type.values.keys()][0] ?? 'null', doubtful: isChecked || isKey }

  const listed =
    type === 'String' && (hints.allowed?.[0] ?? hints.checks.map((sql) => LISTED.exec(sql)?.[1]).find(Boolean))
  if (listed) return { literal: JSON.stringify(listed), doubtful: isKey }
  const value = type === 'String' ? textOf(column, hints, turn) : scalarOf(type, hints, isKey, turn)
  return {
    literal: JSON.stringify(value ?? ''),
    doubtful: isChecked || value === undefined || (isKey && type === 'Boolean') || !accepts(column, value),
  }
}
