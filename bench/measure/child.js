import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdir } from 'node:fs/promises'
import { join, relative } from 'node:path'
import { atEnd } from '../setup/clean-up.js'
import { bench, node } from '../setup/install.js'

/** A contender's process. The other side is servers/shared/control.js. */
export class Child {
  #process
  #exited

  /**
   * @param {string} script in servers/
   * @param {string} databaseUrl
   * @param {string} [execPath] the Node to run it on
   */
  constructor(script, databaseUrl, execPath = node) {
    this.script = script
    // Nothing else is inherited, so that a DEBUG or a NODE_OPTIONS of the shell cannot slow one contender.
    const env = { DATABASE_URL: databaseUrl, NODE_ENV: 'production', GRAPHILE_ENV: 'production', GRAPHILE_TURBO: '1' }
    const stdio = ['ignore', 2, 2, 'ipc']
    // A process that waits for its turn looks idle to V8, which would then shrink its heap and drop its compiled code.
    const execArgv = ['--no-deprecation', '--no-memory-reducer', '--no-flush-bytecode']
    this.#process = fork(join(bench, 'servers', script), { execPath, execArgv, env, stdio })
    this.#exited = once(this.#process, 'exit')
    atEnd(() => this.stop())
  }

  /**
   * @param {string} script
   * @param {string} databaseUrl
   * @param {string} [execPath]
   */
  static async start(script, databaseUrl, execPath) {
    const child = new Child(script, databaseUrl, execPath)
    await child.#reply()
    return child
  }

  async #reply() {
    const died = this.#exited.then(([code, signal]) => {
      throw new Error(`servers/${this.script} ended with ${signal ?? code} before it answered.`)
    })
    const [message] = await Promise.race([once(this.#process, 'message'), died])
    return message.value
  }

  /**
   * @param {string} command
   * @param {unknown} [argument]
   */
  ask(command, argument) {
    this.#process.send({ command, argument })
    return this.#reply()
  }

  /**
   * Writes a CPU profile of the process for as long as `task` takes.
   * @template T
   * @param {string} name
   * @param {() => Promise<T>} task
   */
  async profile(name, task) {
    const folder = join(bench, 'profiles')
    const path = join(folder, `${name}.cpuprofile`)
    await mkdir(folder, { recursive: true })
    await this.ask('startProfile')
    const result = await task()
    await this.ask('stopProfile', path)
    console.error(`Wrote ${relative('.', path)}`)
    return result
  }

  async stop() {
    this.#process.kill()
    await this.#exited
  }
}
