import type { Plugin } from 'graphql-yoga'
import type { Database } from '../db/database.ts'

const READY_TIMEOUT_MS = 2000

async function isReady(database: Database): Promise<boolean> {
  try {
    await database.pool`select 1`.signal(AbortSignal.timeout(READY_TIMEOUT_MS))
    return true
  } catch {
    return false
  }
}

/** `/health/live` says that the process answers, and `/health/ready` that the database does too. */
export function useHealth(database: Database): Plugin {
  return {
    async onRequest({ url, endResponse, fetchAPI }) {
      if (url.pathname !== '/health/live' && url.pathname !== '/health/ready') return
      const healthy = url.pathname === '/health/live' || (await isReady(database))
      endResponse(fetchAPI.Response.json({ status: healthy ? 'ok' : 'unavailable' }, { status: healthy ? 200 : 503 }))
    },
  }
}
