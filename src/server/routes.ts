import { setTimeout as sleep } from 'node:timers/promises'
import type { Plugin } from 'graphql-yoga'
import type { Database } from '../db/database.ts'
import type { Metrics } from './metrics.ts'

const READY_TIMEOUT_MS = 2000

const ROUTE = /^[^?]*?\/\/[^/]*\/(health\/live|health\/ready|metrics)(?:\?|$)/

/** A database that has gone silent answers no cancel either, so the clock is raced. */
async function isReady({ pool }: Database): Promise<boolean> {
  const asking = pool.unsafe('select 1').signal(AbortSignal.timeout(READY_TIMEOUT_MS))
  return Promise.race([asking.then(Boolean, () => false), sleep(READY_TIMEOUT_MS, false, { ref: false })])
}

/** `/health/live` says that the process answers, and `/health/ready` that the database does too. */
export function useRoutes(database: Database, metrics: Metrics | undefined): Plugin {
  let check: Promise<boolean> | undefined
  // Anyone may ask, so those who ask together share one statement.
  const ready = (): Promise<boolean> => (check ??= isReady(database).finally(() => (check = undefined)))
  return {
    onRequest({ request, endResponse, fetchAPI: { Response } }) {
      const route = ROUTE.exec(request.url)?.[1]
      if (route === 'metrics') {
        const headers = { 'content-type': metrics?.registry.contentType ?? '' }
        return metrics?.registry.metrics().then((text) => endResponse(new Response(text, { headers })))
      }
      const answer = (ok: boolean): void =>
        endResponse(Response.json({ status: ok ? 'ok' : 'unavailable' }, { status: ok ? 200 : 503 }))
      return route === 'health/ready' ? ready().then(answer) : route ? answer(true) : undefined
    },
  }
}
