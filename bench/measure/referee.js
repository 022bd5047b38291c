import assert from 'node:assert/strict'
import { isDeepStrictEqual } from 'node:util'
import { digest } from '../data/rows.js'

/** @param {unknown} value */
const excerpt = (value) => JSON.stringify(value).slice(0, 500)

/** Fails the run unless every contender gives the same answer to a work, and leaves the same rows. */
export class Referee {
  #work
  /** @type {Map<string, Buffer>} */
  #accepted = new Map()
  /** @type {Map<string, { contender: string, value: unknown }>} */
  #first = new Map()

  /** @param {import('../works/index.js').Work} work */
  constructor(work) {
    this.#work = work
  }

  /**
   * Cheap enough for every timed request: bytes that were accepted once are only compared.
   * @param {string} contender
   * @param {Buffer} body
   */
  checkAnswer(contender, body) {
    if (this.#accepted.get(contender)?.equals(body)) return
    const { data, errors } = JSON.parse(body.toString())
    if (errors) throw new Error(`It answered with errors: ${excerpt(errors)}`)
    const answer = this.#work.requests[contender].answer?.(data) ?? data
    this.#work.check(answer)
    this.#compare('answer', contender, answer)
    this.#accepted.set(contender, body)
  }

  /**
   * @param {string} contender
   * @param {import('postgres').Sql} sql
   * @param {number} requests how many have run since the rows were as seeded
   */
  async checkRows(contender, sql, requests) {
    const rows = await digest(sql, this.#work.seed)
    assert.deepEqual(rows.counts, this.#work.leaves(requests))
    this.#compare('rows left', contender, rows.hashes)
  }

  /**
   * @param {string} what
   * @param {string} contender
   * @param {unknown} value
   */
  #compare(what, contender, value) {
    const first = this.#first.get(what) ?? { contender, value }
    this.#first.set(what, first)
    if (isDeepStrictEqual(value, first.value)) return
    throw new Error(`It differs from ${first.contender} in the ${what}:\n${excerpt(value)}\n${excerpt(first.value)}`)
  }
}
