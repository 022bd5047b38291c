import { describe, expect, test } from 'vitest'
import { useTracker } from '../support/api-tracker.ts'
import { column } from './helpers.ts'

const lenient = useTracker()
const strict = useTracker({ strict: true })

const update = (data) => `mutation { updateTask(where: {id: 1}, data: ${data}) { record { id } } }`
const COMMENTS = `select concat_ws(' ', task_id, body) from comments where id < 3 order by id`
const USERS = 'select handle from users order by id'

describe.each([
  [
    '{comments: {updateMany: {where: {}, data: {body: "all"}}, update: {where: {id: 2}, data: {body: "one"}}}}',
    COMMENTS,
    ['1 all', '1 all'],
    ['comments', 'updateMany', 0, 'data', 'body'],
    'another body than data.comments.update[0].data.body',
  ],
  [
    '{labels: {disconnect: {id: 1}, updateMany: {where: {id: {eq: 1}}, data: {name: "x"}}}}',
    'select name from labels where id = 1',
    ['bug'],
    ['labels', 'updateMany', 0, 'data'],
    'data.labels.disconnect[0] lets go',
  ],
  [
    '{labels: {set: {id: 2}, updateMany: {where: {}, data: {color: "red"}}}}',
    'select color from labels order by id',
    [null, 'red', null],
    ['labels', 'updateMany', 0, 'data'],
    'data.labels.set lets go',
  ],
  [
    '{assignee: {connect: {id: 3}, update: {handle: "edited"}}}',
    USERS,
    ['edited', 'backend', 'idle'],
    ['assignee', 'update'],
    'data.assignee.connect lets go',
  ],
  [
    '{assigneeId: 3, assignee: {update: {handle: "edited"}}}',
    USERS,
    ['edited', 'backend', 'idle'],
    ['assignee', 'update'],
    'lets go',
  ],
])('input that contradicts itself, %s,', (data, query, rows, path, message) => {
  test('follows the order of operations', async () => {
    await lenient.ok(update(data))
    expect(await column(lenient, query)).toEqual(rows)
  })

  test('is refused under strict', async () => {
    expect(await strict.refused(update(data))).toMatchObject({
      code: 'BAD_USER_INPUT',
      inputPath: ['data', ...path],
      message: expect.stringContaining(message),
    })
  })
})

test.each([
  [
    '{comments: {updateMany: {where: {}, data: {body: "same"}}, update: {where: {id: 2}, data: {body: "same"}}}}',
    COMMENTS,
    ['1 same', '1 same'],
  ],
  ['{comments: {delete: {id: 1}, updateMany: {where: {}, data: {body: "rest"}}}}', COMMENTS, ['1 rest']],
  ['{assignee: {connect: {id: 1}, update: {handle: "edited"}}}', USERS, ['edited', 'backend', 'idle']],
])('strict allows %s', async (data, query, rows) => {
  await strict.ok(update(data))
  expect(await column(strict, query)).toEqual(rows)
})
