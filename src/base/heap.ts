import { getHeapStatistics } from 'node:v8'

const MIB = 2 ** 20

/** How much long-lived data the heap can hold. V8's own figure includes the young generation, of 48 MiB or more. */
function oldSpaceBytes(): number {
  const flags = `${process.env.NODE_OPTIONS ?? ''} ${process.execArgv.join(' ')}`
  const given = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]) * MIB
  const whole = getHeapStatistics().heap_size_limit
  return Math.min(given || Number.POSITIVE_INFINITY, Math.max(whole - 48 * MIB, whole / 2))
}

/** The part of the heap that requests may fill. The rest is for the code, the schema and the caches. */
export const REQUEST_HEAP = Math.floor(Math.max(oldSpaceBytes() * 0.8 - 32 * MIB, 8 * MIB))

const BEYOND_LATIN_1 = /[\u0100-\uffff]/

/** V8 keeps a string in one byte for each character, unless any of them needs two. */
export const stringBytes = (text: string): number =>
  24 + (text.length < 24 || BEYOND_LATIN_1.test(text) ? 2 * text.length : text.length)
