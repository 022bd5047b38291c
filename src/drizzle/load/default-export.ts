import { babel } from './babel.ts'
import { readModule } from './source-text.ts'

// Reads a config file without running it, for when it throws.

/** Stands for a value that only running the file would give. */
export const UNKNOWN = Symbol('unknown')

/** A node of Babel's syntax tree. Its types are not installed. */
// biome-ignore lint/suspicious/noExplicitAny: see above
type Node = any

const WRAPPERS = /^(TS(As|Satisfies|NonNull)Expression|ParenthesizedExpression)$/

/** `process.env`, or the `env` that libraries make of it. */
const isEnv = (node: Node): boolean => /env$/i.test(node?.name ?? node?.property?.name ?? '')

/** The top-level constants, each as a way to get its value. */
function constantsOf(body: Node[]): Map<string, () => unknown> {
  const constants = new Map<string, () => unknown>()
  const declarations = body.map((node) => node.declaration ?? node).filter(({ kind }) => kind === 'const')
  for (const { id, init } of declarations.flatMap((node) => node.declarations)) {
    if (id.name)
      constants.set(id.name, () => evaluate(init, new Map([...constants].filter(([name]) => name !== id.name))))
    for (const { key, value } of isEnv(init) ? (id.properties ?? []) : []) {
      if (value?.name) constants.set(value.name, () => process.env[key.name])
    }
  }
  return constants
}

function evaluate(node: Node, constants: ReadonlyMap<string, () => unknown>): unknown {
  const of = (inner: Node): unknown => evaluate(inner, constants)
  if (WRAPPERS.test(node?.type)) return of(node.expression)
  switch (node?.type) {
    case 'StringLiteral':
    case 'NumericLiteral':
    case 'BooleanLiteral':
      return node.value
    case 'TemplateLiteral':
      if (node.expressions.length === 0) return node.quasis[0].value.cooked
      // What is made of variables that are all unset counts as unset, here and in `env.URL.replace(...)`.
      return node.expressions.every((part: Node) => of(part) === undefined) ? undefined : UNKNOWN
    case 'Identifier':
      return constants.has(node.name) ? constants.get(node.name)?.() : UNKNOWN
    case 'MemberExpression': {
      const name = node.computed ? node.property.value : node.property.name
      return isEnv(node.object) && /^[A-Z\d_]+$/.test(name ?? '') ? process.env[name] : UNKNOWN
    }
    case 'LogicalExpression':
      return node.operator === '&&' ? UNKNOWN : of(node.left) || of(node.right)
    case 'CallExpression':
      if (node.callee.name === 'defineConfig') return of(node.arguments[0])
      return node.callee.object && of(node.callee.object) === undefined ? undefined : UNKNOWN
    case 'ArrayExpression':
      return node.elements.map(of)
    case 'ObjectExpression':
      if (node.properties.some(({ type, computed }: Node) => type === 'SpreadElement' || computed)) return UNKNOWN
      return Object.fromEntries(node.properties.map(({ key, value }: Node) => [key.name ?? key.value, of(value)]))
    default:
      return UNKNOWN
  }
}

export function holdsUnknown(value: unknown): boolean {
  return value === UNKNOWN || (typeof value === 'object' && value !== null && Object.values(value).some(holdsUnknown))
}

/** A file's default export, as far as it is written out in literals, constants and environment variables. */
export function writtenDefault(filename: string): unknown {
  let value: unknown = UNKNOWN
  const pre = ({ ast }: Node): void => {
    const { body } = ast.program
    const exported = body.find(({ type }: Node) => type === 'ExportDefaultDeclaration')
    value = evaluate(exported?.declaration, constantsOf(body))
  }
  try {
    babel({ source: readModule(filename), filename, ts: true, babel: { plugins: [{ pre, visitor: {} }] } })
  } catch {
    // It cannot even be read, and the error of loading it says so.
  }
  return value
}
