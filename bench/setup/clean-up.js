import { constants } from 'node:os'

/** @type {(() => unknown)[]} */
const steps = []

/** @type {Promise<void> | undefined} */
let cleaning

/**
 * Adds a step for the end of the run, however it ends. The last one added runs first.
 * @param {() => unknown} step
 */
export function atEnd(step) {
  steps.push(step)
}

async function runSteps() {
  for (let step = steps.pop(); step; step = steps.pop()) {
    try {
      await step()
    } catch (error) {
      console.error(`Could not clean up: ${error.message}`)
      process.exitCode = 1
    }
  }
}

export function cleanUp() {
  cleaning ??= runSteps()
  return cleaning
}

for (const signal of /** @type {const} */ (['SIGINT', 'SIGTERM', 'SIGHUP'])) {
  process.on(signal, () => cleanUp().then(() => process.exit(128 + constants.signals[signal])))
}
