/**
 * Lets long work share the event loop. In a loop whose length a request decides, write
 *
 *     if (isDue()) await pause();
 *
 * An `await` alone is not enough: a settled promise resumes before Node reads any socket.
 */

/** How long work may run before others get a turn. A small query needs about ten turns. */
const TURN_MS = 10
/** Reading the clock costs more than a cheap iteration does, so it is read only this often. */
const CALLS_PER_READING = 16

let calls = 0
/** When the clock was first read in this turn of the event loop. */
let turnStart: number | undefined

function endTurn(): void {
  turnStart = undefined
}

/** Whether this turn of the event loop has run too long. Cheap enough for every iteration. */
export function isDue(): boolean {
  if (++calls < CALLS_PER_READING) return false
  calls = 0
  return isDueNow()
}

/** `isDue` for a loop of few, heavy iterations: it reads the clock every time. */
export function isDueNow(): boolean {
  const now = performance.now()
  if (turnStart !== undefined) return now - turnStart >= TURN_MS
  turnStart = now
  setImmediate(endTurn)
  return false
}

/** Resolves once the event loop has served its timers and sockets. */
export function pause(): Promise<void> {
  // Work that a socket woke runs just before the immediates, so the first one serves nobody.
  return new Promise((resolve) => setImmediate(() => setImmediate(resolve)))
}
