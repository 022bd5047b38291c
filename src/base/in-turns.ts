import { isDue, pause } from './pause.ts'

// Input is parsed by plain recursive functions, which cannot wait. Making them async would slow every small request.
// So a long list is put off: its loop runs after the functions around it have returned, and pauses as it goes.

/** How many items may be gone through, in all lists together, before the next list is put off. */
const AT_ONCE = 2000

interface Loop {
  readonly length: number
  readonly step: (index: number) => void
}

/** Undefined outside of `inTurns`, where every loop runs at once. */
let putOff: Loop[] | undefined
let left = 0

/** Whether a list has been put off, so that what has been returned so far may have gaps. */
export const hasGaps = (): boolean => putOff !== undefined && putOff.length > 0

/** Calls `step` for each index. Under `inTurns` that may happen after this returns, so `step` must fill in its result. */
export function eachInTurns(length: number, step: (index: number) => void): void {
  left -= length
  if (putOff && left < 0 && length > 0) putOff.push({ length, step })
  else for (let i = 0; i < length; i++) step(i)
}

/** As `items.map`. The list has its length at once, and its items when `inTurns` is done. */
export function mapInTurns<T, U>(items: readonly T[], map: (item: T, index: number) => U): U[] {
  const results = new Array<U>(items.length)
  eachInTurns(items.length, (i) => {
    results[i] = map(items[i] as T, i)
  })
  return results
}

/** Runs `check` once all that has been put off so far is filled in. */
export function whenWhole(check: () => void): void {
  if (hasGaps()) putOff?.push({ length: 1, step: check })
  else check()
}

function collect<T>(loops: Loop[], work: (index: number) => T, index: number): T {
  const outer = putOff
  putOff = loops
  left = AT_ONCE
  try {
    return work(index)
  } finally {
    putOff = outer
  }
}

async function finish(loops: readonly Loop[]): Promise<void> {
  const inner: Loop[] = []
  for (const { length, step } of loops) {
    for (let i = 0; i < length; i++) {
      collect(inner, step, i)
      if (inner.length > 0) await finish(inner.splice(0))
      if (isDue()) await pause()
    }
  }
}

/** Runs `parse`, and then the loops that it has put off. It is a promise only if there are any. */
export function inTurns<T>(parse: () => T): T | Promise<T> {
  const loops: Loop[] = []
  const result = collect(loops, parse, 0)
  return loops.length === 0 ? result : finish(loops).then(() => result)
}
