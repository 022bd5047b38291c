// The bodies of large requests, each by its size.

export const body = (query, variables) =>
  Buffer.from(`{"query":${JSON.stringify(query)}${variables ? `,"variables":${variables}` : ''}}`)

export const range = (length, item) => Array.from({ length }, (_, i) => item(i))

const list = (length, item) =>
  `[${typeof item === 'string' ? `${item},`.repeat(length).slice(0, -1) : range(length, item)}]`

const CREATE = 'mutation($d: [ItemCreateInput!]!) { createItems(data: $d) { count } }'

const filter = (where, field = 'items') =>
  body(`query($w: ${field === 'items' ? 'Item' : 'Number'}WhereInput) { ${field}(where: $w) { id } }`, `{"w":${where}}`)

const createWith = (column, value) => body(CREATE, `{"d":[{"${column}":${value}}]}`)

export const SMALL_QUERY = body('{ lists(limit: 1) { id } }')

export const readNotes = (rows) => body(`{ notes(limit: ${rows}) { id body } }`)
export const readDocs = (rows) => body(`{ docs(limit: ${rows}) { id value } }`)
export const readBlob = (megabytes) => body(`{ blob(where: {id: ${megabytes}}) { body } }`)
export const readNumbers = (rows) => body(`{ numbers(limit: ${rows}) { id n nextId } }`)
export const readPage = (rows) =>
  body(`{ numbersConnection(first: ${rows}) { edges { cursor node { id n next { id } } } } }`)

export const jsonOfNumbers = (count) => createWith('value', list(count, '0'))
export const jsonOfExactNumbers = (count) => createWith('value', list(count, '1e400'))
export const jsonOfObjects = (count) =>
  createWith(
    'value',
    list(count, (i) => `{"999":0,"k${i}":"abcdefghi"}`),
  )
export const jsonOfKeys = (count) => createWith('value', `{${range(count, (i) => `"k${i.toString(36)}":0`)}}`)
export const longText = (length) => createWith('name', `"${'x'.repeat(length)}"`)
export const likePattern = (length) => filter(`{"name":{"contains":"${'%'.repeat(length)}"}}`)
export const unknownFields = (length) =>
  body(CREATE, `{"d":[{"name":"${'x'.repeat(length)}",${range(60, (i) => `"f${i}":0`)}}]}`)
export const longArray = (count) => createWith('numbers', list(count, '1'))

export const inList = (count) => filter(`{"id":{"in":${list(count, (i) => i % 10)}}}`)
export const inBigInts = (count) => filter(`{"big":{"in":${list(count, '1')}}}`)
export const notInDistinct = (count) => filter(`{"n":{"notIn":${list(count, (i) => i + 10)}}}`, 'numbers')
export const orFilter = (terms, shift = 0) =>
  filter(`{"OR":${list(terms, (i) => `{"${i === shift ? 'id' : 'n'}":{"eq":${i}}}`)}}`)

export const create = (rows) => body(CREATE, `{"d":${list(rows, (i) => `{"n":${i}}`)}}`)
export const createAndRead = (rows) =>
  body(CREATE.replace('count', 'records { id n name }'), `{"d":${list(rows, (i) => `{"n":${i},"name":"item ${i}"}`)}}`)
export const createNested = (rows) =>
  body(
    'mutation($d: ListCreateInput!) { createList(data: $d) { record { id } } }',
    `{"d":{"items":{"create":${list(rows - 1, (i) => `{"n":${i}}`)}}}}`,
  )
export const createInline = (rows) => body(`mutation { createItems(data: ${list(rows, '{n:1}')}) { count } }`)
export const badLastRow = (rows, last = '-1') =>
  body(CREATE, `{"d":${list(rows, (i) => `{"n":${i === rows - 1 ? last : i}}`)}}`)
export const refChain = (rows) =>
  body(CREATE, `{"d":${list(rows, (i) => `{"_ref":"${i}"${i > 0 ? `,"parent":{"connectRef":"${i - 1}"}` : ''}}`)}}`)

/** A list with items whose ids are 1 to `count`. */
export const itemRows = (count) =>
  `insert into lists (id) values (1); insert into items (id, list_id) select i, 1 from generate_series(1, ${count}) i; analyze items`
const nested = (operation, value) =>
  body(
    'mutation($d: ListUpdateInput!) { updateList(where: {id: 1}, data: $d) { record { id } } }',
    `{"d":{"items":{"${operation}":${value}}}}`,
  )
export const updateByKey = (rows) =>
  nested(
    'update',
    list(rows, (i) => `{"where":{"id":${i + 1}},"data":{"n":1}}`),
  )
export const connectOrCreate = (rows) =>
  nested(
    'connectOrCreate',
    list(rows, (i) => `{"where":{"id":${i + 2}},"create":{"id":${i + 2}}}`),
  )
export const setItems = (rows) =>
  nested(
    'set',
    list(rows, (i) => `{"id":${i + 1}}`),
  )
export const updateMany = () => nested('updateMany', '{"where":{},"data":{"n":1}}')
export const deleteMany = () => nested('deleteMany', '{}')

/** Each link is the only one that refers to the next, so deleting the first leaves one orphan after another. */
export const linkRows = (count) =>
  `insert into links select i, nullif(i + 1, ${count + 1}) from generate_series(1, ${count}) i; analyze links`
export const DELETE_FIRST_LINK = body('mutation { deleteLink(where: {id: 1}) { impact { effects { count } } } }')

/** A short query whose plan is large, since its fragments double at each level. */
export function spreadQuery(id) {
  const fragments = range(8, (i) => `fragment f${i} on Item { a: parent { ...f${i + 1} } b: parent { ...f${i + 1} } }`)
  return body(`query q${id} { items(limit: 0) { ...f0 } } ${fragments.join(' ')} fragment f8 on Item { id n name }`)
}
