import { createRequire } from 'node:module'
import { createCascade } from '../../dist/index.js'
import { denseTables } from '../data/dense-tables.js'
import { obey } from './shared/control.js'

// The copy of graphql that CascadeQL itself loads, since each copy refuses the types of another.
const { assertValidSchema, isInputObjectType } = createRequire(new URL('../../dist/', import.meta.url))('graphql')

obey({
  /** @param {{ tables: number, keysPerTable: number }} shape */
  async build({ tables, keysPerTable }) {
    const schema = denseTables(tables, keysPerTable)
    const began = performance.now()
    const api = await createCascade({ schema })
    assertValidSchema(api.schema)
    const ms = performance.now() - began
    const inputs = Object.values(api.schema.getTypeMap()).filter(isInputObjectType)
    const inputFields = inputs.flatMap((type) => Object.keys(type.getFields())).length
    return { ms, inputTypes: inputs.length, inputFields }
  },
})
