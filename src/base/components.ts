/**
 * The strongly connected components of a graph (Tarjan), each listed after all those that it depends on. It keeps its
 * own stack, since a chain of rows can be longer than the call stack is deep.
 */
export function components<T>(nodes: Iterable<T>, dependencies: (node: T) => Iterable<T>): T[][] {
  const found: T[][] = []
  const stack: T[] = []
  /** A node's place on the stack, or Infinity once its component is complete. */
  const places = new Map<T, number>()
  const visits: { place: number; lowest: number; rest: Iterator<T> }[] = []
  const enter = (node: T): void => {
    const place = stack.push(node) - 1
    places.set(node, place)
    visits.push({ place, lowest: place, rest: dependencies(node)[Symbol.iterator]() })
  }

  for (const node of nodes) {
    if (!places.has(node)) enter(node)
    for (let visit = visits.at(-1); visit; visit = visits.at(-1)) {
      const next = visit.rest.next()
      if (!next.done) {
        const known = places.get(next.value)
        if (known === undefined) enter(next.value)
        else visit.lowest = Math.min(visit.lowest, known)
        continue
      }
      visits.pop()
      const caller = visits.at(-1)
      if (caller && visit.lowest < visit.place) {
        caller.lowest = Math.min(caller.lowest, visit.lowest)
        continue
      }
      const component = stack.splice(visit.place)
      for (const member of component) places.set(member, Number.POSITIVE_INFINITY)
      found.push(component)
    }
  }
  return found
}
