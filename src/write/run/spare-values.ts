import { randomBytes, randomInt, randomUUID } from 'node:crypto'
import { quote, tableSql } from '../../base/sql-names.ts'
import type { UniqueIndex } from '../../db/catalog-types.ts'
import { Statement } from '../../db/statement.ts'
import type { Column } from '../../model/model.ts'
import { formatArray } from '../../values/array-text.ts'
import type { Text } from '../../values/value.ts'
import type { FieldWrite } from '../field.ts'
import { rowsOf } from '../plan/plan.ts'
import type { Row } from '../plan/row.ts'
import { isRowError } from './failed-row.ts'
import { imageSql } from './row-image.ts'

// Nothing short of trying tells what a CHECK, a domain or a trigger allows, so these are guesses, the likeliest first.

/** For the types that can be counted through: the type to reckon in, and one step. */
const STEPS: Record<string, [type: string | undefined, step: string]> = {
  ...Object.fromEntries(
    ['int2', 'int4', 'int8', '"numeric"', 'float4', 'float8'].map((type) => [type, ['numeric', '1']]),
  ),
  ...Object.fromEntries(
    ['"timestamp"', 'timestamptz', '"time"', 'timetz', '"interval"'].map((type) => [
      type,
      [undefined, "interval '1 second'"],
    ]),
  ),
  date: [undefined, '1'],
}

const ALPHABETS = ['abcdefghijklmnopqrstuvwxyz', 'ABCDEFGHIJKLMNOPQRSTUVWXYZ', '0123456789']
const TEXT_TRIES = 8

/** Text of the same form, which a CHECK on its length or its pattern is likely to pass: 'AB-12' may become 'QZ-73'. */
function alike(text: string): string {
  return text.replace(/[a-z\d]/gi, (letter) => {
    const alphabet = ALPHABETS.find((letters) => letters.includes(letter)) as string
    return alphabet[randomInt(alphabet.length)] as string
  })
}

/** Above all values that are in use or wanted, below them, and between them. */
async function* countedValues(
  write: FieldWrite,
  rows: readonly Row[],
  column: Column,
  index: UniqueIndex,
  [reckonAs, step]: (typeof STEPS)[string],
): AsyncGenerator<Text[]> {
  const { table } = rows[0] as Row
  const wanted = rowsOf(write.plan)
    .map((row) => row.values.get(column))
    .filter((value) => typeof value === 'string')
  // Of a key (list, position), only the positions in the same lists count.
  const others = index.columns.filter((name) => name !== column.sqlName)
  for (const where of ['above', 'below', 'between']) {
    const statement = new Statement(write.catalog)
    const type = statement.typeOf(table, column)
    const list = others.map(quote).join(', ')
    const neighbours =
      others.length > 0 ? `(${list}) in (select ${list} from (${imageSql(statement, rows, others)}) image)` : 'true'
    const used = (value: (sql: string) => string): string =>
      `select ${value(quote(column.sqlName))}::${reckonAs ?? type} as v from ${tableSql(table)} where ${neighbours}
       union all select ${value(`v::${type}`)}::${reckonAs ?? type} from unnest(${statement.cast(formatArray(wanted), 'text')}::text[]) v`
    const count = statement.cast(String(rows.length), 'int4')
    const [end, sign] = where === 'above' ? ['max', '+'] : ['min', '-']
    const text =
      where === 'between'
        ? `with used as (${used((sql) => sql)}) select v + ${step} from used where v < (select max(v) from used) except select v from used limit ${count}`
        : `select (select ${end}(v) from (${used((sql) => `${end}(${sql})`)}) used) ${sign} n * ${step} from generate_series(1, ${count}) n`
    const found = await write.session
      .attempt({ ...statement.query(text), planAfresh: true })
      .catch((error: unknown) => {
        if (isRowError(error)) return []
        throw error
      })
    if (found.length === rows.length) yield found.map(([value]) => value ?? null)
  }
}

/**
 * Lists of values that `column` might hold for a moment in `rows`, one for each, and that no row has or wants. `own` is
 * what each is to hold in the end.
 */
export async function* spareValues(
  write: FieldWrite,
  rows: readonly Row[],
  column: Column,
  index: UniqueIndex,
  own: readonly Text[],
): AsyncGenerator<Text[]> {
  const { type } = write.catalog.column((rows[0] as Row).table, column)
  const all = (value: string): Text[] => rows.map(() => value)
  const step = STEPS[type]
  if (column.dimensions > 0) return
  if (step) yield* countedValues(write, rows, column, index, step)
  else if (type === 'uuid') yield rows.map(() => randomUUID())
  else if (type === 'bytea')
    yield own.map((text) => `\\x${randomBytes(Math.max(1, (text?.length ?? 34) / 2 - 1)).toString('hex')}`)
  else if (type === 'bool') yield* ['f', 't'].map(all)
  else if (type.endsWith('range')) yield all(type.endsWith('multirange') ? '{}' : 'empty')
  else if (typeof column.type !== 'string') yield* [...column.type.values.values()].map(all)
  else {
    const token = (): string => `x${randomBytes(8).toString('hex')}`
    yield own.map((text) => `${token()}${text ?? ''}`.slice(0, column.maxLength ?? 200))
    for (let i = 0; i < TEXT_TRIES; i++) yield own.map((text) => alike(text || 'a'))
  }
}
