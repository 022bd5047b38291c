import { SetupError } from '../base/errors.ts'
import type { Warning } from './warnings.ts'

/** The rank of a name that the config gives, or that GraphQL needs. It never gives way. */
export const FIXED = 0

/** Something that wants a name. */
export interface Wish {
  /** Such as `the export "projects"`. */
  readonly source: string
  readonly name: string
  /** Of those that want one name, the lowest keeps it. */
  readonly rank: number
  /** What it is called if it gives way. A number is added where that is taken too. */
  readonly long: string
  /** All the names that come with one, such as `tasks`, `tasksConnection` and `tasksCount`. */
  readonly covers?: (name: string) => readonly string[]
  /** The config line that gives it a name. */
  readonly mend?: (name: string) => string
  readonly rename?: (name: string) => void
}

const covered = (wish: Wish, name = wish.name): readonly string[] => wish.covers?.(name) ?? [name]

/**
 * Renames until no two wishes share a name, and warns of each change. `scope` goes before a name in messages, as in
 * `field Project.`. Where two rank the same, both give way: had `Club.readers` gone to the first of two junctions, a
 * new table of bans could take it from the members, and no client would notice.
 */
export function settleNames(scope: string, wishes: readonly Wish[], warnings: Warning[]): void {
  const wanted = new Map<string, Wish[]>()
  for (const wish of wishes) {
    for (const name of new Set(covered(wish))) wanted.set(name, [...(wanted.get(name) ?? []), wish])
  }
  const taken = new Set(wanted.keys())
  for (const wish of wishes) {
    const rivalFor = (name: string): Wish | undefined =>
      wanted.get(name)?.find((other) => other !== wish && other.rank <= wish.rank)
    const contested = covered(wish).find(rivalFor)
    const rival = contested && rivalFor(contested)
    if (!rival) continue

    let name = wish.long
    for (let n = 2; covered(wish, name).some((one) => taken.has(one)); n++) name = `${wish.long}${n}`
    const clash = `The ${scope}${contested} would stand for both ${rival.source} and ${wish.source}`
    if (wish.rank === FIXED) {
      if (wish.mend) throw new SetupError(`${clash}. Rename one in the config:\n  ${wish.mend(name)}`)
      continue
    }
    for (const one of covered(wish, name)) taken.add(one)
    wish.rename?.(name)
    warnings.push({ message: `${clash}, so the latter is named ${name}.`, mend: wish.mend?.(name) })
  }
}
