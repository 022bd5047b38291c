import { createRequire } from 'node:module'
import { Command, Option } from 'commander'
import { SetupError } from '../model/errors.ts'
import { LOG_LEVELS } from '../model/server-config.ts'
import type { ServeFlags } from './serve.ts'

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string }

function withProject(command: Command): Command {
  return command
    .option('--schema <path...>', 'the files, folders or globs that export your Drizzle tables')
    .option('--config <path>', 'the config file (default: cascadeql.config.ts)')
}

function withDatabase(command: Command): Command {
  return command
    .option('--database-url <url>', 'your own Postgres (default: DATABASE_URL, or else the embedded Postgres)')
    .option('--data-dir <path>', 'where the embedded Postgres keeps its data (default: .cascadeql)')
}

/** Each command is loaded when it runs, so that `--help` is quick. */
function program(cwd: string): Command {
  const root = new Command('cascadeql')
    .description('A GraphQL API for any Drizzle schema on Postgres.')
    .version(version)
    .showHelpAfterError('Add --help to see what there is.')

  withDatabase(withProject(root.command('serve')))
    .description('Serve the schema at /graphql.')
    .option('--port <number>', 'the port, or 0 for any that is free (default: PORT, or else 4000)')
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .option('--migrate', 'apply the migrations to your own database, or create its tables if there are none')
    .option('--allow-anonymous', 'listen beyond loopback with no auth, so that anyone can read and write')
    .addOption(new Option('--log-level <level>', 'what to log to stderr, as JSON (default: info)').choices(LOG_LEVELS))
    .option('--log-sql', 'log each SQL statement, without its parameters')
    .option('--metrics', 'serve Prometheus metrics at /metrics')
    .action(async (flags: ServeFlags) => (await import('./serve.ts')).serve(flags, cwd))
  return root
}

export async function main(args: readonly string[]): Promise<never> {
  try {
    await program(process.cwd()).parseAsync(args, { from: 'user' })
  } catch (error) {
    console.error(error instanceof SetupError ? error.message : error)
    process.exitCode = 1
  }
  // The user's own files may have opened connections that nobody closes. A pipe takes its output later than a terminal.
  for (const stream of [process.stdout, process.stderr]) await new Promise((resolve) => stream.write('', resolve))
  process.exit()
}
