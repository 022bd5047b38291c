import fc from 'fast-check'
import { expect, test } from 'vitest'
import { useApi } from '../../support/api.ts'
import { MutationMaker, requestOf } from './mutations.ts'
import { Refusal } from './reading.ts'
import { Reference } from './reference.ts'
import { AFTER, plain, ROWS, schema, tables } from './schema.ts'
import { describeWorld, readWorld } from './world.ts'

// For a longer search: PROPERTY_SEED=7 PROPERTY_RUNS=5000 npx vitest run random-mutations
const seed = Number(process.env.PROPERTY_SEED ?? 20260304)
const numRuns = Number(process.env.PROPERTY_RUNS ?? 200)
const MUTATIONS_IN_A_RUN = 5

const api = useApi({ schema, tables, after: AFTER })

// Much quicker than TRUNCATE on tables this small.
const RESET = `delete from offices; delete from profiles; delete from people; delete from orgs; delete from tags;
  select setval(oid, 1, false) from pg_class where relkind = 'S'; ${ROWS}`

function refusalOf(reference: Reference, mutation): string | undefined {
  try {
    return void reference.run(mutation)
  } catch (error) {
    if (error instanceof Refusal) return error.message
    throw error
  }
}

test(
  'random nested mutations leave the rows that the reference says they should, or nothing at all',
  async () => {
    const agreed = new Set<string>()
    const traits = new Set<string>()
    const tally = { written: 0, refused: 0 }
    const run = async (draw) => {
      await api.sql.unsafe(RESET)
      for (let step = 0; step < MUTATIONS_IN_A_RUN; step++) {
        const world = await readWorld(api)
        const before = describeWorld(world)
        const maker = new MutationMaker(world, (limit) => draw(fc.nat, limit - 1), `n${step}_`)
        const mutation = maker.make()
        const reference = new Reference(world)
        const refusal = refusalOf(reference, mutation)
        const { data, errors } = await api.send(...requestOf(mutation))
        const after = describeWorld(await readWorld(api))
        const story = JSON.stringify({ mutation, refusal, error: errors?.[0].message, before })

        if (errors) {
          expect({ data, after }, story).toEqual({ data: null, after: before })
          expect(errors[0].extensions.inputPath, story).toBeDefined()
        }
        if (reference.open || (errors && !refusal && reference.mayFail)) continue
        if (refusal) {
          expect(errors, story).toBeDefined()
          if (mutation.unsent.length > 0) {
            expect(errors[0].extensions.code, story).toBe('BAD_USER_INPUT')
            traits.add('leaves a variable unsent')
          }
          tally.refused++
        } else {
          expect(errors, story).toBeUndefined()
          expect(after, story).toEqual(describeWorld(reference.world))
          const names = [data.result.records].flat().map(({ name }) => plain(name))
          expect(names.sort(), story).toEqual(reference.roots.map(({ name }) => name).sort())
          for (const trait of reference.traits) traits.add(trait)
          tally.written++
          for (const operation of maker.used) agreed.add(operation)
        }
      }
    }
    await fc.assert(fc.asyncProperty(fc.gen(), run), { seed, numRuns, endOnFailure: true })

    // The comparison is worth something only while the mutations are varied and many of them succeed.
    expect(tally.written).toBeGreaterThan(numRuns * MUTATIONS_IN_A_RUN * 0.3)
    expect(tally.refused).toBeGreaterThan(numRuns * MUTATIONS_IN_A_RUN * 0.1)
    // There are 36: 8 operations on each side of a to-one, and 10 on a to-many and on a many-to-many.
    expect(agreed.size).toBeGreaterThanOrEqual(35)
    expect([...traits].sort()).toEqual([
      'changes a shared column',
      'leaves a variable unsent',
      'moves a row out of a cascade',
      'passes a flag on',
      'passes a name on',
      'passes a one-to-one on',
      'passes a position on',
    ])
  },
  120_000 + numRuns * 1000,
)
