import { at, badInput, type Path, pathText } from '../../base/errors.ts'
import type { Column } from '../../model/model.ts'
import type { Value } from '../../values/value.ts'
import type { Row, RowWork } from '../plan/row.ts'
import type { Draft, Owned } from './draft.ts'
import { plannedMoves } from './moves.ts'

/** Under `strict`: refuses input that would otherwise lose a part of itself to the order of operations. */
export class Contradictions {
  readonly #draft: Draft
  readonly #given = new Map<Row, Map<Column, { value: Value; path: Path }>>()
  readonly #toOnes: (Owned & { row: Row; path: Path })[] = []

  constructor(draft: Draft) {
    this.#draft = draft
  }

  /** Refuses a second, different value for a column. What a hook adds is not the client's to answer for. */
  async checkValues(work: readonly RowWork[]): Promise<void> {
    const repeats: { row: Row; column: Column; values: [Value, Value]; paths: [Path, Path] }[] = []
    for (const { row, input } of work.filter(({ input }) => !input.place.fromHook)) {
      const given = this.#given.get(row) ?? new Map<Column, { value: Value; path: Path }>()
      this.#given.set(row, given)
      for (const [column, value] of input.values) {
        const path = input.sources?.get(column) ?? at(input.path, column.name)
        const earlier = given.get(column)
        if (earlier) repeats.push({ row, column, values: [earlier.value, value], paths: [earlier.path, path] })
        else given.set(column, { value, path })
      }
    }
    const { equality } = this.#draft.write
    const differ = ({ row, column, values: [a, b] }: (typeof repeats)[number]): boolean =>
      !equality.same(row.table, column, a, b) && JSON.stringify(a) !== JSON.stringify(b)
    const [clash] = await equality.settled(() => repeats.filter(differ))
    if (!clash) return
    const { row, column, paths } = clash
    throw badInput(
      paths[1],
      `this gives a ${row.table.names.type} another ${column.name} than ${pathText(paths[0])} does`,
    )
  }

  refuseLetGo(row: Row, update: Path, removal: Path): never {
    throw badInput(update, `this updates a ${row.table.names.type} that ${pathText(removal)} lets go of`)
  }

  /** A to-one also lets go of its row when it is given another, which is known only in the end. */
  noteUpdate({ owner, relation }: Owned, row: Row, path: Path): void {
    if (!relation.many) this.#toOnes.push({ owner, relation, row, path })
  }

  /** Call it when all connects are known, and before the detachments are settled. */
  checkReplacements(): void {
    const draft = this.#draft
    const leaves = plannedMoves(draft)
    const detached = new Map([...draft.detachments].map((detachment) => [detachment.child, detachment]))
    for (const { owner, relation, row, path } of this.#toOnes.splice(0)) {
      if (relation.kind === 'parent' && leaves(owner, relation.foreignKey.columns)) {
        this.refuseLetGo(row, path, draft.parentOf(owner, relation.foreignKey)?.path ?? owner.path)
      }
      const detachment = detached.get(row)
      if (detachment?.relation === relation && draft.parentOf(row, detachment.foreignKey)?.parent !== owner) {
        this.refuseLetGo(row, path, detachment.path)
      }
    }
  }
}
