import { expressionSql, type InputRows } from '../../db/statement.ts'
import type { Text, Value } from '../../values/value.ts'

/** The SQL for the current row's cell. Each may be a value, an expression, or missing, which stands for `fallback`. */
export function valuesSql(
  input: InputRows,
  cells: readonly (Value | undefined)[],
  type: string,
  fallback = 'null',
): string {
  const formOf = (cell: Value | undefined): string => {
    if (cell === undefined) return 'omitted'
    return cell === null || typeof cell === 'string'
      ? 'value'
      : JSON.stringify([cell.parts, cell.params.map((param) => param.type)])
  }
  if (cells.every((cell) => cell === null || typeof cell === 'string')) return input.column(cells as Text[], type)
  const forms = cells.map(formOf)
  const distinct = [...new Set(forms)].sort()
  const branches = distinct.map((form) => {
    const sample = cells[forms.indexOf(form)]
    const texts = (textOf: (cell: Value) => Text): Text[] =>
      cells.map((cell, i) => (forms[i] === form ? textOf(cell as Value) : null))
    if (sample === undefined) return `(${fallback})::${type}`
    if (sample === null || typeof sample === 'string')
      return input.column(
        texts((cell) => cell as Text),
        type,
      )
    const bind = (_: Text, paramType: string, n: number): string =>
      input.column(
        texts((cell) => (cell as typeof sample).params[n]?.text ?? null),
        paramType,
      )
    return `${expressionSql(sample, bind)}::${type}`
  })
  if (branches.length === 1) return branches[0] as string
  const choice = input.column(
    forms.map((form) => String(distinct.indexOf(form))),
    'int4',
  )
  return `case ${choice} ${branches.map((branch, i) => `when ${i} then ${branch}`).join(' ')} end`
}
