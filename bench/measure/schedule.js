/**
 * How many turns each contender takes at a work, and for how many ms. A delete's turn is one request.
 * @param {import('../works/index.js').Work} work
 * @param {boolean} quick
 * @returns {{ warmUps: number, warmUpMs: number, rounds: number, turnMs: number }}
 */
export function scheduleOf({ kind, size }, quick) {
  if (kind === 'delete') {
    if (size > 1) return { warmUps: 1, warmUpMs: 0, rounds: quick ? 1 : 3, turnMs: 0 }
    return { warmUps: quick ? 1 : 2, warmUpMs: 0, rounds: quick ? 3 : 7, turnMs: 0 }
  }
  // Warm-ups are short turns too: V8 drops its optimized code in a process that waits for long.
  if (quick) return { warmUps: kind === 'read' ? 4 : 2, warmUpMs: 500, rounds: 3, turnMs: 300 }
  if (size > 1)
    return { warmUps: kind === 'read' ? 4 : 1, warmUpMs: kind === 'read' ? 500 : 2000, rounds: 5, turnMs: 300 }
  return { warmUps: kind === 'read' ? 16 : 10, warmUpMs: 500, rounds: 7, turnMs: 500 }
}
