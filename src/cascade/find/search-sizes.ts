/**
 * Where a search changes its method. No result depends on these, which the oracle checks by lowering them until its
 * small schemas take the paths of large ones.
 */
export const SEARCH_SIZES = {
  /** The most constraints that one step follows. */
  keysPerStep: 40,
  /** How many tables and constraints a statement covers. It may grow to twice that, to count rows where they are found. */
  statement: 80,
  /** How many generations of orphans are found by searching again from all the roots, which costs more with each. */
  generations: 2,
}
