/**
 * @param {number[]} values
 * @param {number} share of them that lie below the result
 */
export function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b)
  const place = (sorted.length - 1) * share
  const [below, above] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]]
  return below + (above - below) * (place % 1)
}

/** @param {number[]} values */
export const median = (values) => quantile(values, 0.5)
