/** A TypeScript string literal. */
export function literal(text: string): string {
  const escaped = JSON.stringify(text).slice(1, -1)
  return `'${escaped.replace(/\\.|'/g, (found) => (found === '\\"' ? '"' : found === "'" ? "\\'" : found))}'`
}

/** A template literal for Drizzle's `sql` tag. */
export function template(text: string): string {
  return `\`${text.replace(/[\\`]|\$\{/g, '\\$&').replaceAll('\r', '\\r')}\``
}

export function propertyName(name: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(name) ? name : literal(name)
}

/** One item a line, each with its comma. */
export function lines(items: readonly string[], indent = '  '): string {
  return items.map((item) => `${indent}${item},\n`).join('')
}
