import { CONTENDERS } from '../contenders.js'
import { Child } from './child.js'
import { startCountingProxy } from './counting-proxy.js'
import { takeTurn } from './turn.js'

/**
 * Counts the statements of one request, BEGIN and COMMIT included. The timed processes talk straight to Postgres, so
 * each contender has a second one behind the proxy, which is idle the rest of the time.
 */
export class StatementCounter {
  #proxy
  /** @type {Map<string, { name: string, port: number, seen: Set<string> }>} */
  #players = new Map()

  /** @param {Awaited<ReturnType<typeof startCountingProxy>>} proxy */
  constructor(proxy) {
    this.#proxy = proxy
  }

  /** @param {string} databaseUrl */
  static async open(databaseUrl) {
    return new StatementCounter(await startCountingProxy(databaseUrl))
  }

  /** @param {string} name */
  async #player(name) {
    if (!this.#players.has(name)) {
      const child = await Child.start(CONTENDERS[name].script, this.#proxy.url)
      this.#players.set(name, { name, port: await child.ask('port'), seen: new Set() })
    }
    return this.#players.get(name)
  }

  /**
   * @param {import('./turn.js').Match} match
   * @param {string} contender
   */
  async count(match, contender) {
    const player = await this.#player(contender)
    // The first request of its kind may connect, and read the catalog.
    if (!player.seen.has(match.work.name)) await takeTurn(match, player, 0)
    player.seen.add(match.work.name)
    const before = this.#proxy.statements()
    await takeTurn(match, player, 0)
    return this.#proxy.statements() - before
  }
}
