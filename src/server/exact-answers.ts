import type { Plugin } from 'graphql-yoga'
import { stringifyExact } from '../values/exact-json.ts'

/** Has the numbers in JSON values sent with all their digits, unless a plugin has a way of its own to write an answer. */
export const useExactAnswers = (): Plugin => ({
  onResultProcess({ result, setResult }) {
    if ('data' in result && !result.stringify) setResult({ ...result, stringify: (one) => stringifyExact(one) })
  },
})
