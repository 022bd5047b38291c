import { create } from './create.js'
import { deleteCounts, deleteRecords } from './delete.js'
import { readMany, readOne } from './read.js'
import { updateMixed } from './update.js'

/**
 * @typedef {object} Request
 * @property {string} query a GraphQL document, or for the floor the name of a handler
 * @property {object} variables
 * @property {(data: any) => unknown} [answer] the part of `data` that all contenders share, if it is not the whole
 *
 * @typedef {object} Target
 * @property {string} against 'peers' for the best of them, or the name of a contender
 * @property {number} [faster] CascadeQL must be this many times as fast
 * @property {number} [within] CascadeQL may take this many times as long
 *
 * @typedef {object} Definition
 * @property {'read' | 'write' | 'delete'} kind
 * @property {string} title
 * @property {number} rows how many a request reads or writes
 * @property {import('../data/rows.js').Seed} seed
 * @property {Record<string, Request>} requests by contender
 * @property {(answer: any) => void} check throws at an answer that is wrong, even if all contenders give it
 * @property {import('../data/rows.js').Counts} [leaves] the rows in the tables after a write
 * @property {Target[]} targets
 *
 * @typedef {Definition & { name: string, size: number }} Work
 */

/** @type {Record<string, (size: number) => Definition>} */
export const WORKS = {
  'read-one': readOne,
  'read-many': readMany,
  'create-small': (size) => create(3 * size, 2, [{ against: 'peers', faster: 2 }]),
  'create-large': (size) =>
    create(100 * size, 10, [
      { against: 'peers', faster: 4 },
      { against: 'floor', within: 2.5 },
    ]),
  'update-mixed': updateMixed,
  'delete-counts': deleteCounts,
  'delete-records': deleteRecords,
}
