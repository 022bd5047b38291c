import postgres, { type Sql } from 'postgres'
import type { CascadeConfig } from '../model/config.ts'
import { SetupError } from '../model/errors.ts'
import type { Catalog } from './catalog.ts'

/** The connection pool, and what is remembered of the database between requests. */
export class Database {
  catalog: Catalog | undefined
  readonly #pool: Sql | undefined
  readonly #owned: boolean

  constructor({ client, databaseUrl }: Pick<CascadeConfig, 'client' | 'databaseUrl'>) {
    if (client && databaseUrl) throw new SetupError('Give either databaseUrl or client, not both.')
    this.#owned = !client
    this.#pool = databaseUrl ? connect(databaseUrl) : client
  }

  get pool(): Sql {
    if (!this.#pool) throw new SetupError('There is no database to ask: give createCascade a databaseUrl or a client.')
    return this.#pool
  }

  async close(): Promise<void> {
    if (this.#owned) await this.#pool?.end({ timeout: 5 })
  }
}

function connect(url: string): Sql {
  // The URL stays out of the message, since it may hold a password.
  if (!/^postgres(ql)?:\/\//.test(url))
    throw new SetupError('databaseUrl must start with postgres:// or postgresql://.')
  return postgres(url, {
    connect_timeout: 10,
    onnotice: () => {},
    connection: { application_name: 'cascadeql', DateStyle: 'ISO' },
  })
}
