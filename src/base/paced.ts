import { isDue, pause } from './pause.ts'

// Loops over as many items as a request likes, which let other requests in as they go.

export async function eachPaced<T>(items: Iterable<T>, step: (item: T, index: number) => unknown): Promise<void> {
  let index = 0
  for (const item of items) {
    step(item, index++)
    if (isDue()) await pause()
  }
}

export async function mapPaced<T, U>(items: Iterable<T>, map: (item: T, index: number) => U): Promise<U[]> {
  const results: U[] = []
  await eachPaced(items, (item, index) => results.push(map(item, index)))
  return results
}

export async function filterPaced<T>(items: Iterable<T>, keeps: (item: T, index: number) => unknown): Promise<T[]> {
  const kept: T[] = []
  await eachPaced(items, (item, index) => keeps(item, index) && kept.push(item))
  return kept
}
