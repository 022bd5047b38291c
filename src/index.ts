export type { TableHooks } from './model/hooks.ts'
export { type CascadeConfig, defineConfig } from './server/config.ts'
export { type Cascade, createCascade } from './server/create-cascade.ts'
