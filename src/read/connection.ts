import { isDue, pause } from '../base/pause.ts'
import type { Session } from '../db/session.ts'
import type { Column } from '../model/model.ts'
import { driverText } from '../values/driver-values.ts'
import { encodeCursor, rowsAfter } from './cursor.ts'
import { and } from './filter.ts'
import { reversed, type Sort } from './order.ts'
import type { Page } from './page.ts'
import {
  type Answer,
  type ConnectionRead,
  neededColumns,
  type Selection,
  type Selections,
  type Sized,
  slot,
} from './read-plan.ts'
import type { Cell, Making } from './records.ts'
import type { Key } from './row-keys.ts'
import { countRows, type Slice, selectRows, type TextRow } from './select.ts'

/** What a page, or an aggregate, needs of the request's loaders. */
export interface RecordBuilder {
  readonly session: Session
  readonly making: Making
  build(selection: Selection, columns: readonly Column[], groups: readonly TextRow[][]): Promise<Sized<Answer[]>[]>
}

/** The memory of a page and of an edge, without their cursors. */
const [PAGE_BYTES, EDGE_BYTES] = [300, 100]

/** What has to be read for a page, besides its count. */
interface PageSlices {
  readonly selections: readonly Selection[]
  readonly columns: readonly Column[]
  /** One row more than the page holds, which shows whether there are others. */
  readonly rows: Slice | undefined
  /** A row at or beyond each cursor, on the side away from the page. */
  readonly earlier: Slice | undefined
  readonly later: Slice | undefined
}

export function pageSlices({ page, extras, nodes, edges }: ConnectionRead): PageSlices {
  const { order, after, before, size, backward } = page
  const selections = [nodes, ...edges.values()].flatMap((group) => [...group.values()])
  const columns = [...new Set([...order.map(({ column }) => column), ...neededColumns(selections)])]
  const bounds = and([
    ...(after ? [rowsAfter(order, after)] : []),
    ...(before ? [rowsAfter(reversed(order), before)] : []),
  ])
  const limit = size === undefined ? size : size + 1
  const wantsRows = nodes.size + edges.size > 0 || [...extras].some((extra) => extra !== 'totalCount')
  const rowFrom = (cursor: Key, outward: readonly Sort[]): Slice => ({
    columns: [],
    order: outward,
    bounds: rowsAfter(outward, cursor, '='),
    limit: 1,
  })
  return {
    selections,
    columns,
    rows: wantsRows ? { columns, order: backward ? reversed(order) : order, bounds, limit } : undefined,
    earlier: after && extras.has('hasPreviousPage') ? rowFrom(after, reversed(order)) : undefined,
    later: before && extras.has('hasNextPage') ? rowFrom(before, order) : undefined,
  }
}

/** Those of the rows found that are on the page, in its order. */
export function rowsOnPage<Row>({ size, backward }: Page, found: readonly Row[] = []): Row[] {
  const rows = found.slice(0, size)
  return backward ? rows.reverse() : rows
}

/** What has been read for one page. */
interface PageContents {
  readonly columns: readonly Column[]
  readonly rows: readonly (readonly Cell[])[]
  /** Whether a row was found beyond the page's size, and beyond each cursor. */
  readonly hasMore: boolean
  readonly hasEarlier: boolean
  readonly hasLater: boolean
  readonly totalCount: number | undefined
  recordsOf(selection: Selection): Sized<Answer[]> | undefined
}

export async function makePage(read: ConnectionRead, contents: PageContents, { budget }: Making): Promise<Sized> {
  const { order, signature, backward } = read.page
  const { rows, hasMore } = contents
  const positions = order.map(({ column }) => contents.columns.indexOf(column))
  const cursorOf = (row: readonly Cell[] | undefined): string | null => {
    if (!row) return null
    const values = positions.map((position) => driverText(row[position]))
    // A cursor holds the values that it sorts by, however long they are.
    budget.hold(values.reduce((sum, value) => sum + 2 * (value?.length ?? 0), 0))
    return encodeCursor(signature, values)
  }
  budget.hold(PAGE_BYTES)
  const startCursor = cursorOf(rows[0])
  const bytesOf = (fields: ConnectionRead['ownFields']): number =>
    fields.reduce((sum, { alias }) => sum + alias.length, fields.length * (startCursor?.length ?? 8))
  const connection: Answer = {
    totalCount: contents.totalCount,
    pageInfo: {
      hasNextPage: (hasMore && !backward) || contents.hasLater,
      hasPreviousPage: (hasMore && backward) || contents.hasEarlier,
      startCursor,
      endCursor: cursorOf(rows.at(-1)),
    },
  }
  const sized = { value: connection, rows: 0, bytes: bytesOf(read.ownFields) + bytesOf(read.edgeFields) * rows.length }
  budget.fetched(0, sized.bytes)
  const listsOf = (nodes: Selections): [string, Answer[] | undefined][] =>
    [...nodes].map(([alias, selection]) => {
      const list = contents.recordsOf(selection)
      sized.rows += list?.rows ?? 0
      sized.bytes += list?.bytes ?? 0
      return [slot(alias), list?.value]
    })
  for (const [place, records] of listsOf(read.nodes)) connection[place] = records
  for (const [alias, nodes] of read.edges) {
    const lists = listsOf(nodes)
    const edges: Answer[] = []
    budget.hold(EDGE_BYTES * rows.length)
    for (let n = 0; n < rows.length; n++) {
      const edge: Answer = { cursor: cursorOf(rows[n]) }
      for (const [place, records] of lists) edge[place] = records?.[n]
      edges.push(edge)
      if (isDue()) await pause()
    }
    connection[slot(alias)] = edges
  }
  return sized
}

/** Fetches one page for each key. */
export async function loadConnections(
  loaders: RecordBuilder,
  read: ConnectionRead,
  keys: readonly Key[],
): Promise<Sized[]> {
  const { session, making } = loaders
  const { scope, page, extras } = read
  const { selections, columns, ...slices } = pageSlices(read)
  const select = (slice: Slice | undefined): Promise<TextRow[][]> | undefined =>
    slice && selectRows(session, scope, slice, keys)
  const [found, totals, earlier, later] = await Promise.all([
    select(slices.rows),
    extras.has('totalCount') ? countRows(session, scope, keys) : undefined,
    select(slices.earlier),
    select(slices.later),
  ])
  const pages = keys.map((_, i) => rowsOnPage(page, found?.[i]))
  const records = await Promise.all(selections.map((selection) => loaders.build(selection, columns, pages)))
  const connections: Sized[] = []
  for (const [i, rows] of pages.entries()) {
    const contents: PageContents = {
      columns,
      rows,
      hasMore: (found?.[i]?.length ?? 0) > rows.length,
      hasEarlier: Boolean(earlier?.[i]?.length),
      hasLater: Boolean(later?.[i]?.length),
      totalCount: totals?.[i],
      recordsOf: (selection) => records[selections.indexOf(selection)]?.[i],
    }
    connections.push(await makePage(read, contents, making))
    if (isDue()) await pause()
  }
  return connections
}
