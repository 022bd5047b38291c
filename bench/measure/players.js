import { CONTENDERS } from '../contenders.js'
import { Child } from './child.js'

/**
 * A contender's process.
 * @typedef {object} Player
 * @property {string} name
 * @property {Child} child
 * @property {number} port
 * @property {import('postgres').Sql} sql the harness's own way to its database, which is never through the proxy
 * @property {number} idleMemory bytes before the first request
 * @property {Set<string>} warmFor the kinds of work that it has warmed up on
 */

/** Keeps each process from one work to the next, since there is no time to warm up a new one for each. */
export class Players {
  /** @type {Map<string, Player>} */
  #running = new Map()
  #databases
  #proxy

  /**
   * @param {Record<string, import('../setup/database.js').Database>} databases
   * @param {import('./proxy.js').Proxy} [proxy]
   */
  constructor(databases, proxy) {
    this.#databases = databases
    this.#proxy = proxy
  }

  /** @param {string} name */
  async #start(name) {
    const { script, database = 'plain' } = CONTENDERS[name]
    const { url, sql } = this.#databases[database]
    const child = await Child.start(script, this.#proxy?.urlOf(url) ?? url)
    const idleMemory = (await child.ask('memory')).now
    this.#running.set(name, { name, child, port: await child.ask('port'), sql, idleMemory, warmFor: new Set() })
  }

  /** @param {string[]} names */
  async get(names) {
    await Promise.all(names.filter((name) => !this.#running.has(name)).map((name) => this.#start(name)))
    return names.map((name) => this.#running.get(name))
  }

  /** @param {string[]} kept */
  async stopAllBut(kept) {
    for (const [name, { child }] of this.#running) {
      if (kept.includes(name)) continue
      this.#running.delete(name)
      await child.stop()
    }
  }
}
