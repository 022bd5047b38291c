import { expect } from 'vitest'
import { range } from '../support/api.ts'

export const past = (limit) => ({ code: 'LIMIT_EXCEEDED', limit, message: expect.stringContaining(`limits.${limit}`) })
export const nest = (depth, open, inner, close) => open.repeat(depth) + inner + close.repeat(depth)
export const aliases = (count, field) => range(count, (i) => `a${i}: ${field}`).join(' ')
export const WHERE = 'query($where: TaskWhereInput) { tasks(where: $where) { id } }'
export const CREATE = 'mutation($data: [TaskCreateInput!]!) { createTasks(data: $data) { count } }'
export const newTasks = (count) => ({ data: range(count, () => ({ title: 't', projectId: 1 })) })
