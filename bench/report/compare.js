import { CONTENDERS } from '../contenders.js'
import { median } from '../measure/statistics.js'

/**
 * @typedef {import('../measure/timing.js').Entry} Entry
 * @typedef {import('../measure/timing.js').Timing} Timing
 */

/**
 * How many times as long one contender took as another, in each round. The two turns of a round lie close together,
 * so their ratio is much steadier than either time.
 * @param {Entry} entry
 * @param {Entry} other
 */
export const ratiosOf = (entry, other) => entry.times.map((ms, round) => ms / other.times[round])

/**
 * @param {Entry} entry
 * @param {Entry} other
 */
export const timeOver = (entry, other) => median(ratiosOf(entry, other))

/**
 * Where a subject stands in one timing. `peer` and `reference` are the fastest of their kind, with the subject's
 * `speed` as a multiple of theirs. `base` is the floor or the baseline, with the subject's `time` as a multiple.
 * @param {Timing | undefined} timing
 * @param {string} subject
 */
function standingOf(timing, subject) {
  const ours = timing?.entries.find(({ name }) => name === subject)
  if (!ours) return undefined
  const inRole = (...roles) => timing.entries.filter(({ name }) => roles.includes(CONTENDERS[name].role))
  const fastest = (role) =>
    inRole(role)
      .map((entry) => ({ title: CONTENDERS[entry.name].title, speed: timeOver(entry, ours) }))
      .sort((a, b) => a.speed - b.speed)[0]
  const [base] = inRole('floor', 'baseline')
  return {
    ms: median(ours.times),
    peer: fastest('peer'),
    reference: fastest('reference'),
    base: base && { title: CONTENDERS[base.name].title, time: timeOver(ours, base) },
  }
}

/**
 * @param {import('../works/index.js').Work} work
 * @param {string} [subject]
 */
export function titleOf({ title, clients, kind }, subject = 'cascadeql') {
  const crowd = clients > 1 && `${clients} ${kind === 'read' ? 'readers' : 'writers'}`
  return [title, crowd, subject !== 'cascadeql' && CONTENDERS[subject].title].filter(Boolean).join(', ')
}

/**
 * One for each work and subject, with all that was measured of it.
 * @param {import('../main.js').Results} results
 */
export function summarize({ works, timings, counts }) {
  return works.flatMap((work) =>
    work.subjects.map((subject) => {
      const [near, far] = [false, true].map((isDelayed) => {
        const timing = timings.find((timing) => timing.work === work && timing.delay > 0 === isDelayed)
        return standingOf(timing, subject)
      })
      const count = counts.find((count) => count.work === work && count.name === subject)
      return { work, subject, title: titleOf(work, subject), near, far, count }
    }),
  )
}

/** @typedef {ReturnType<typeof summarize>[number]} Summary */
