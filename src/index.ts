export { type CascadeConfig, defineConfig } from './config/config.ts'
export type { TableHooks } from './config/hooks.ts'
export { type Cascade, createCascade } from './server/create-cascade.ts'
