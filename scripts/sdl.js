import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { compile } from './compile.js'
import { root } from './install.js'

compile()
const { printSchema } = await import('graphql')
const { loadProject } = await import('../dist/cli/project.js')
const { createCascade } = await import('../dist/index.js')

const api = await createCascade((await loadProject({}, root)).config)
writeFileSync(join(root, 'schema/schema.graphql'), `${printSchema(api.schema)}\n`)
await api.close()
console.log('Wrote schema/schema.graphql.')
