import { Child } from './child.js'

/**
 * @typedef {object} Start
 * @property {'base' | 'larger'} shape
 * @property {number} tables
 * @property {number} keys foreign keys in all
 * @property {number[]} times ms to build and validate the schema, each time in a new process
 * @property {number} inputTypes
 * @property {number} inputFields
 * @property {number} idleMemory
 * @property {number} peakMemory
 */

const SHAPES = /** @type {const} */ ([
  { shape: 'base', size: 1, tables: 120, keysPerTable: 5, rounds: 3 },
  { shape: 'larger', size: 10, tables: 1200, keysPerTable: 5, rounds: 3 },
])

/**
 * @param {{ tables: number, keysPerTable: number }} shape
 * @param {string | undefined} profileName
 */
async function startOnce(shape, profileName) {
  const child = await Child.start('cascadeql-start.js', '')
  const idleMemory = (await child.ask('memory')).now
  const build = () => child.ask('build', shape)
  const built = await (profileName ? child.profile(profileName, build) : build())
  const peakMemory = (await child.ask('memory')).peak
  await child.stop()
  return { ...built, idleMemory, peakMemory }
}

/**
 * @param {import('../setup/options.js').Options} options
 * @returns {Promise<Start[]>}
 */
export async function measureStart({ sizes, quick, profile }) {
  const starts = []
  for (const { shape, tables, keysPerTable, rounds } of SHAPES.filter(({ size }) => sizes.includes(size))) {
    const runs = []
    for (let round = 0; round < (quick ? 1 : rounds); round++) {
      runs.push(await startOnce({ tables, keysPerTable }, profile && round === 0 ? `start-${shape}` : undefined))
    }
    const largest = runs.reduce((a, b) => (b.peakMemory > a.peakMemory ? b : a))
    starts.push({ ...largest, shape, tables, keys: tables * keysPerTable, times: runs.map(({ ms }) => ms) })
  }
  return starts
}
