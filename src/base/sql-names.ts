const MAX_NAME_BYTES = 63

export function quote(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`
}

/** The name as the catalog holds it: Postgres cuts a longer one at the last whole character. */
export function storedName(name: string): string {
  return name.slice(0, new TextEncoder().encodeInto(name, new Uint8Array(MAX_NAME_BYTES)).read)
}

export function tableLabel(schema: string | undefined, name: string): string {
  return schema === undefined || schema === 'public' ? name : `${schema}.${name}`
}

export function tableSql({ sqlSchema, sqlName }: { sqlSchema: string | undefined; sqlName: string }): string {
  return sqlSchema === undefined ? quote(sqlName) : `${quote(sqlSchema)}.${quote(sqlName)}`
}
