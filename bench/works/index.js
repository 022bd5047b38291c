import { CONTENDERS } from '../contenders.js'
import { create, createAndRead, createTogether } from './create.js'
import { deleteLarge, deleteSmall, preview } from './delete.js'
import { page } from './page.js'
import { readMany, readOne } from './read.js'
import { createRow, updateRow, updateRowTogether, upsertRow } from './row.js'
import { save } from './save.js'
import { updateMixed } from './update.js'
import { amongTables, guarded } from './variants.js'

/**
 * @typedef {object} Request
 * @property {string} query a GraphQL document, or for the floor the name of a handler
 * @property {object} variables
 * @property {(data: any) => unknown} [answer] the part of `data` that all contenders share, if it is not the whole
 * @property {object} [refused] variables that name a row which the caller must not reach
 *
 * @typedef {object} Definition
 * @property {'read' | 'write'} kind
 * @property {string} title
 * @property {number} rows how many a request reads or writes
 * @property {number} [clients] how many send at once, if more than one
 * @property {import('../data/rows.js').Seed} seed
 * @property {Record<string, Request>} requests by contender
 * @property {(answer: any) => void} check throws at an answer that is wrong, even if all contenders give it
 * @property {(requests: number) => import('../data/rows.js').Counts} [leaves] the rows after so many writes
 *
 * @typedef {object} Listing
 * @property {(size: number) => Definition} build
 * @property {boolean} [grows] whether it can run at ten times the size
 * @property {boolean} [isLoopbackOnly] whether it is left out of the run with the delay, to save time
 *
 * @typedef {Definition & Listing & { name: string, size: number, contenders: string[], subjects: string[] }} Work
 */

const LARGE = { grows: true, isLoopbackOnly: true }

/**
 * In the order in which they run. The writers come before the other writes, since they warm a process up fastest.
 * @type {Record<string, Listing>}
 */
export const WORKS = {
  'read-one': { build: readOne, grows: true },
  'read-many': { build: readMany, grows: true },
  page: { build: page },
  'writers-create': { build: createTogether },
  'writers-update': { build: updateRowTogether },
  'create-row': { build: createRow },
  'update-row': { build: updateRow },
  'upsert-row': { build: upsertRow },
  'create-small': { build: (size) => create(3 * size, 2), grows: true },
  'create-read': { build: createAndRead },
  'save-small': { build: () => save(10) },
  'delete-small-counts': { build: () => deleteSmall(false) },
  'delete-small-records': { build: () => deleteSmall(true) },
  preview: { build: preview },
  'create-large': { build: (size) => create(100 * size, 10), ...LARGE },
  'update-mixed': { build: updateMixed, ...LARGE },
  'save-large': { build: (size) => save(1000 * size), ...LARGE },
  'delete-counts': { build: (size) => deleteLarge(size, false), ...LARGE },
  'delete-records': { build: (size) => deleteLarge(size, true), ...LARGE },
  'guarded-read': { build: () => guarded(readOne(1), { id: 1 }) },
  'guarded-update': { build: () => guarded(updateRow(), { id: 1 }) },
  'guarded-create': { build: () => guarded(create(3, 2)) },
  'tables-create': { build: () => amongTables(create(3, 2)), isLoopbackOnly: true },
  'tables-delete': { build: () => amongTables(deleteSmall(false)), isLoopbackOnly: true },
}

/**
 * The works that the options ask for, each with the contenders that are to take part.
 * @param {{ only: string[], sizes: number[], contenders: string[] }} options
 * @returns {Work[]}
 */
export function chooseWorks({ only, sizes, contenders: chosen }) {
  return Object.entries(WORKS)
    .filter(([name]) => only.includes(name))
    .flatMap(([name, listing]) =>
      sizes
        .filter((size) => size === 1 || listing.grows)
        .map((size) => {
          const definition = listing.build(size)
          const contenders = chosen.filter((contender) => contender in definition.requests)
          const subjects = contenders.filter((contender) => CONTENDERS[contender].role === 'subject')
          return { name, size, ...listing, ...definition, contenders, subjects }
        }),
    )
    .filter(({ contenders }) => contenders.length > 0)
}
