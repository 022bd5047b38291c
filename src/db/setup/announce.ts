const FIRST_MS = 2000
const AGAIN_MS = 30_000

/**
 * Says what is going on if `work` takes long, and again now and then, so that a wait does not look like a hang. The
 * work calls `hush` if it goes on to something else.
 */
export async function announcing<T>(
  doing: () => string | Promise<string>,
  work: (hush: () => void) => Promise<T>,
): Promise<T> {
  const start = Date.now()
  let running = true
  const say = async (): Promise<void> => {
    timer = setTimeout(say, AGAIN_MS)
    const text = await doing()
    if (running) console.warn(`After ${Math.round((Date.now() - start) / 1000)} s, still ${text}`)
  }
  let timer = setTimeout(say, FIRST_MS)
  const hush = (): void => {
    running = false
    clearTimeout(timer)
  }
  try {
    return await work(hush)
  } finally {
    hush()
  }
}
