import {
  type GraphQLField,
  type GraphQLSchema,
  getNamedType,
  getNullableType,
  isLeafType,
  isListType,
  isObjectType,
  isRequiredArgument,
} from 'graphql'
import type { GraphiQLOptions } from 'graphql-yoga'
import type { CascadeConfig } from '../config/config.ts'

type Field = GraphQLField<unknown, unknown>

export interface GraphiqlSetup {
  graphiql: false | (() => GraphiQLOptions)
  renderGraphiQL?: (options: GraphiQLOptions) => Promise<string>
}

const SHOWN_COLUMNS = 4

const SIGN_IN = '# Under Headers, add { "Authorization": "Bearer <token>" }.\n{\n  __typename\n}\n'

/** The browser itself holds the page to this: everything comes from the page, and requests go only to its server. */
const CONTENT_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"

function subfields(field: Field): Field[] {
  const type = getNamedType(field.type)
  return isObjectType(type) ? Object.values(type.getFields()) : []
}

function isList(field: Field): boolean {
  const { args, type } = field
  return (
    isListType(getNullableType(type)) && args.some(({ name }) => name === 'limit') && !args.some(isRequiredArgument)
  )
}

/** The lines that select a few rows of a list, and of one list within it. */
function selection(list: Field, depth: number): string[] {
  const fields = subfields(list)
  const columns = fields.filter(({ args, type }) => args.length === 0 && isLeafType(getNamedType(type)))
  const child = depth > 1 ? fields.find(isList) : undefined
  const lines = [
    ...(columns.length > 0 ? columns.slice(0, SHOWN_COLUMNS).map(({ name }) => name) : ['__typename']),
    ...(child ? selection(child, depth - 1) : []),
  ]
  return [`${list.name}(limit: 5) {`, ...lines.map((line) => `  ${line}`), '}']
}

/** A query that runs against this schema, nested if any table has children. */
export function starterQuery(schema: GraphQLSchema): string {
  const lists = Object.values(schema.getQueryType()?.getFields() ?? {}).filter(isList)
  const list = lists.find((field) => subfields(field).some(isList)) ?? lists[0]
  const lines = list ? selection(list, 2) : ['__typename']
  return [
    '# Ctrl-Enter runs the query, and Ctrl-Space completes a name.',
    'query FirstRows {',
    ...lines.map((line) => `  ${line}`),
    '}\n',
  ].join('\n')
}

async function renderOffline(options: GraphiQLOptions): Promise<string> {
  // The bundle is 9 MB, which a server that nobody browses need not hold.
  const { renderGraphiQL } = await import('@graphql-yoga/render-graphiql')
  // The renderer puts the options in a script as bare JSON, where a "</script>" in the examples would end it.
  const json = JSON.stringify(options)
  return renderGraphiQL(options)
    .replace(json, () => json.replaceAll('<', '\\u003c'))
    .replace('<meta charset="utf-8" />', `$&<meta http-equiv="Content-Security-Policy" content="${CONTENT_POLICY}" />`)
}

/** The options of `createYoga` for a GraphiQL that needs no internet. */
export function graphiqlOptions(schema: GraphQLSchema, { graphiql, auth }: CascadeConfig): GraphiqlSetup {
  if (graphiql === false) return { graphiql: false }
  // The page needs no token, and so must not tell a stranger the names of tables.
  const starter = (): string => (auth && !auth.anonymousRole ? SIGN_IN : starterQuery(schema))
  return {
    graphiql: () => ({ title: 'CascadeQL', defaultQuery: graphiql?.examples ?? starter() }),
    renderGraphiQL: renderOffline,
  }
}
