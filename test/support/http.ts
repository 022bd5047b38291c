import { request } from 'node:http'
import { text } from 'node:stream/consumers'

export const JSON_TYPE = { 'content-type': 'application/json' }
export const READ = JSON.stringify({ query: '{ __typename }' })

/** fetch would not send a Host of our choosing. */
export const ask = (origin, { path = '/graphql', method = 'POST', headers = {}, body = undefined }) =>
  new Promise((resolve, reject) => {
    const done = async (response) =>
      resolve({ status: response.statusCode, headers: response.headers, body: await text(response) })
    request(`${origin}${path}`, { method, headers }, done).on('error', reject).end(body)
  })
