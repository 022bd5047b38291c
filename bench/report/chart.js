import { DELAY_MS } from '../contenders.js'
import { times } from './format.js'

const [WIDTH, MARGIN, LEFT, RIGHT, TOP, BAR, ROW] = [870, 20, 330, 690, 92, 13, 36]

// A page's theme need not be that of the system, so the chart brings its own background.
const STYLE = `
  svg { --paper: #ffffff; --ink: #1f2328; --rule: #d1d9e0; --near: #0969da; --far: #d1730a }
  @media (prefers-color-scheme: dark) {
    svg { --paper: #0d1117; --ink: #e6edf3; --rule: #3d444d; --near: #4493f8; --far: #f0a040 }
  }
  text { font: 13px system-ui, sans-serif; fill: var(--ink); dominant-baseline: central }
  .heading { font-size: 16px; font-weight: 600 }
  .figure { font-size: 11.5px }
  .paper { fill: var(--paper); stroke: var(--rule) }
  .rule { stroke: var(--rule) }
  .even { stroke: var(--ink) }
  .near { fill: var(--near) }
  .far { fill: var(--far) }
`

const SERIES = /** @type {const} */ ([
  { key: 'near', label: 'on loopback' },
  { key: 'far', label: `with the database ${DELAY_MS} ms away` },
])

/**
 * @param {string} name
 * @param {Record<string, string | number>} attributes
 * @param {string} [content]
 */
function element(name, attributes, content = '') {
  const round = (value) => (typeof value === 'number' ? Number(value.toFixed(1)) : value)
  const written = Object.entries(attributes).map(([key, value]) => ` ${key}="${round(value)}"`)
  return `<${name}${written.join('')}>${content}</${name}>`
}

/**
 * A bar for each work that a peer can do, and each delay. The scale is logarithmic and the bars start at 1x, so that
 * half the speed is as long a bar as twice the speed.
 * @param {import('./compare.js').Summary[]} summaries
 */
export function drawChart(summaries) {
  const rows = summaries.filter(({ near }) => near.peer)
  const powers = rows.flatMap((row) => SERIES.flatMap(({ key }) => (row[key] ? Math.log2(row[key].peer.speed) : [])))
  const [least, most] = [Math.floor(Math.min(-1, ...powers)), Math.ceil(Math.max(1, ...powers))]
  const xOf = (power) => LEFT + ((RIGHT - LEFT) * (power - least)) / (most - least)
  const bottom = TOP + rows.length * ROW
  const height = bottom + MARGIN
  const heading = "CascadeQL's speed, as a multiple of the best peer's"

  const legend = SERIES.flatMap(({ key, label }, index) => [
    element('rect', { class: key, x: MARGIN + 120 * index, y: 46, width: BAR, height: BAR }),
    element('text', { x: MARGIN + 120 * index + BAR + 6, y: 46 + BAR / 2 }, label),
  ])
  const scale = Array.from({ length: most - least + 1 }, (_, index) => least + index).flatMap((power) => [
    element('line', { class: power ? 'rule' : 'even', x1: xOf(power), x2: xOf(power), y1: TOP - 4, y2: bottom }),
    element('text', { x: xOf(power), y: TOP - 14, 'text-anchor': 'middle' }, `${2 ** power}x`),
  ])
  const bars = rows.flatMap((row, index) => {
    const middle = TOP + (index + 0.5) * ROW
    const series = SERIES.filter(({ key }) => row[key])
    return [
      element('text', { x: MARGIN, y: middle }, row.title.replaceAll('`', '')),
      ...series.flatMap(({ key }, place) => {
        const { speed, title } = row[key].peer
        const [from, to] = [xOf(0), xOf(Math.log2(speed))].sort((a, b) => a - b)
        const y = middle + (place - series.length / 2) * (BAR + 1)
        return [
          element('rect', { class: key, x: from, y, width: to - from, height: BAR }),
          element('text', { class: 'figure', x: RIGHT + 56, y: y + BAR / 2, 'text-anchor': 'end' }, times(speed)),
          element('text', { class: 'figure', x: RIGHT + 64, y: y + BAR / 2 }, title),
        ]
      }),
    ]
  })
  const parts = [
    element('title', {}, heading),
    element('style', {}, STYLE),
    element('rect', { class: 'paper', x: 0.5, y: 0.5, width: WIDTH - 1, height: height - 1, rx: 6 }),
    element('text', { class: 'heading', x: MARGIN, y: 26 }, heading),
    ...legend,
    ...scale,
    ...bars,
  ]
  const frame = { xmlns: 'http://www.w3.org/2000/svg', role: 'img', width: WIDTH, viewBox: `0 0 ${WIDTH} ${height}` }
  return `${element('svg', frame, `\n${parts.join('\n')}\n`)}\n`
}
