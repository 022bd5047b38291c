import { createRemoteJWKSet, errors, type JWTVerifyGetKey } from 'jose'

const MINUTE = 60_000

/** Keys that are this old are loaded again in the background, so that a busy server never waits for them. */
const REFRESH_MS = 5 * MINUTE
/** After this long without asking the key server, a request waits for its answer: a key may have been withdrawn. */
const TRUST_MS = 10 * MINUTE
/** How long known keys outlive their server. Whoever can cut us off from it must not keep a stolen key good for ever. */
const MAX_AGE_MS = 24 * 60 * MINUTE
/** The least time from one try to the next, since anyone can send a token that names an unknown key. */
const PAUSE_MS = { afterSuccess: 30_000, afterFailure: 5000 }

/** The key set cannot be loaded. The cause has been reported already. */
export class KeysUnavailable extends Error {
  override name = 'KeysUnavailable'
}

/** The keys at a JWKS URL, which go on working while their server is down. `onFault` hears of each failed load. */
export function remoteKeys(url: URL, onFault: (error: unknown) => void): JWTVerifyGetKey {
  // jose fetches and picks the keys. Left to decide when, it would drop them as soon as they are due.
  const keys = createRemoteJWKSet(url, { cacheMaxAge: Infinity, cooldownDuration: Infinity })
  let loadedAt = -Infinity
  let triedAt = -Infinity
  let isDown = false
  let loading: Promise<void> | undefined

  const since = (time: number): number => Date.now() - time
  const mayTry = (): boolean => since(triedAt) >= (isDown ? PAUSE_MS.afterFailure : PAUSE_MS.afterSuccess)
  const tryToLoad = async (): Promise<void> => {
    try {
      await keys.reload()
      loadedAt = Date.now()
      isDown = false
    } catch (cause) {
      isDown = true
      onFault(new KeysUnavailable('The keys of auth.jwt.jwks cannot be loaded.', { cause }))
    } finally {
      triedAt = Date.now()
      loading = undefined
    }
  }
  const load = (): Promise<void> => (loading ??= tryToLoad())

  return async (header, token) => {
    if (since(loadedAt) >= MAX_AGE_MS || since(triedAt) >= TRUST_MS) await load()
    else if (since(loadedAt) >= REFRESH_MS && mayTry()) void load()
    if (since(loadedAt) >= MAX_AGE_MS) throw new KeysUnavailable()
    try {
      return await keys(header, token)
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error
      if (mayTry()) await load()
      // The key may be a new one, so the token cannot be called bad.
      if (isDown) throw new KeysUnavailable()
      return keys(header, token)
    }
  }
}
