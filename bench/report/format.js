/**
 * Three significant digits, or all of a whole part that has more.
 * @param {number} value
 */
export function number(value) {
  return value.toLocaleString('en', value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 })
}

/** @param {number} ratio */
export const times = (ratio) => `${ratio.toFixed(2)}x`

/** @param {number} bytes */
export const megabytes = (bytes) => number(Math.round(bytes / 2 ** 20))

/** @param {number[]} values */
export const range = (values) => `${number(Math.min(...values))} to ${number(Math.max(...values))}`

/** @param {boolean} met */
export const verdict = (met) => (met ? 'met' : '**missed**')

/**
 * Markdown, or nothing where there are no rows.
 * @param {string} heading
 * @param {string[]} columns
 * @param {string[][]} rows
 */
export function table(heading, columns, rows) {
  if (rows.length === 0) return ''
  const lines = [columns, columns.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`)
  return `### ${heading}\n\n${lines.join('\n')}`
}
