export { type CascadeConfig, defineConfig } from './model/config.ts'
export type { TableHooks } from './model/hooks.ts'
export { type Cascade, createCascade } from './server/create-cascade.ts'
