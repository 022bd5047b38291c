/** The strongly connected components of a graph (Tarjan), each listed after all those that it depends on. */
export function components<T>(nodes: Iterable<T>, dependencies: (node: T) => Iterable<T>): T[][] {
  const found: T[][] = []
  const stack: T[] = []
  /** A node's place on the stack, or Infinity once its component is complete. */
  const places = new Map<T, number>()

  const visit = (node: T): number => {
    const known = places.get(node)
    if (known !== undefined) return known
    const place = stack.push(node) - 1
    places.set(node, place)
    let lowest = place
    for (const next of dependencies(node)) lowest = Math.min(lowest, visit(next))
    if (lowest < place) return lowest
    const component = stack.splice(place)
    for (const member of component) places.set(member, Number.POSITIVE_INFINITY)
    found.push(component)
    return Number.POSITIVE_INFINITY
  }

  for (const node of nodes) visit(node)
  return found
}
