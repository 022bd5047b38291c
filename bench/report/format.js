/**
 * Three significant digits, or all of a whole part that has more.
 * @param {number} value
 */
export function number(value) {
  return value.toLocaleString('en', value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 })
}

/** @param {number} ratio */
export const times = (ratio) => `${ratio.toFixed(2)}x`

/**
 * The time of one request, or where several clients send at once, the requests of a second.
 * @param {import('../works/index.js').Work} work
 * @param {number} ms for each request
 */
export const pace = ({ clients }, ms) => (clients > 1 ? `${number(1000 / ms)}/s` : `${number(ms)} ms`)

/** @param {number} bytes */
export const megabytes = (bytes) => number(Math.round(bytes / 2 ** 20))

/** @param {number[]} values */
export const range = (values) => `${number(Math.min(...values))} to ${number(Math.max(...values))}`

/** @param {boolean} met */
export const verdict = (met) => (met ? 'met' : '**missed**')

/**
 * @param {string[]} columns
 * @param {string[][]} rows
 */
export const grid = (columns, rows) =>
  [columns, columns.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')

/**
 * Markdown, or nothing where there are no rows.
 * @param {string} heading
 * @param {string[]} columns
 * @param {string[][]} rows
 */
export function table(heading, columns, rows) {
  return rows.length === 0 ? '' : `### ${heading}\n\n${grid(columns, rows)}`
}
