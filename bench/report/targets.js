import { CONTENDERS } from '../contenders.js'
import { TARGETS } from '../works/targets.js'
import { table, times, verdict } from './format.js'

/**
 * @typedef {object} Judgement
 * @property {string} title
 * @property {string} goal
 * @property {string} measured
 * @property {boolean | undefined} isMet undefined where a part of the run that it needs was left out
 */

/**
 * @param {import('./compare.js').Summary} summary
 * @param {import('../works/targets.js').Target} target
 * @returns {Omit<Judgement, 'title'>}
 */
function judge({ work, near, far, count }, { faster, within, trips, isDelayed }) {
  if (trips) return { goal: `at most ${trips} round trips`, measured: `${count.trips}`, isMet: count.trips <= trips }

  const roles = faster ? ['peer'] : ['floor', 'baseline']
  const rivals = Object.keys(work.requests).filter((name) => roles.includes(CONTENDERS[name].role))
  const goal = faster
    ? `${faster}x the speed of the best peer${isDelayed ? ', with the delay' : ''}`
    : `at most ${within}x the time of ${CONTENDERS[rivals[0]].title}`
  const standing = isDelayed ? far : near
  const absent = standing ? rivals.filter((name) => !work.contenders.includes(name)) : ['the other delay']
  if (absent.length > 0) return { goal, measured: `needs ${absent.join(', ')}`, isMet: undefined }
  const { peer, base } = standing
  if (faster) return { goal, measured: `${times(peer.speed)} (${peer.title})`, isMet: peer.speed >= faster }
  return { goal, measured: times(base.time), isMet: base.time <= within }
}

/**
 * @param {import('./compare.js').Summary[]} summaries
 * @returns {Judgement[]}
 */
export function judgeAll(summaries) {
  return summaries
    .filter(({ work }) => work.size === 1)
    .flatMap((summary) =>
      (TARGETS[summary.work.name] ?? [])
        .filter(({ subject = 'cascadeql' }) => subject === summary.subject)
        .map((target) => ({ title: summary.title, ...judge(summary, target) })),
    )
}

/** @param {import('./compare.js').Summary[]} summaries */
export function targetsTable(summaries) {
  const rows = judgeAll(summaries).map(({ title, goal, measured, isMet }) => [
    title,
    goal,
    measured,
    isMet === undefined ? 'not run' : verdict(isMet),
  ])
  return table('Targets', ['work', 'target', 'measured', 'verdict'], rows)
}
