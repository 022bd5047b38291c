import type { PgColumn } from 'drizzle-orm/pg-core'
import { tableLabel } from '../../base/sql-names.ts'
import { checkKeys } from '../../config/check.ts'
import type { EnumConfig } from '../../config/tables.ts'
import type { EnumType } from '../../model/model.ts'
import { configLine, type NameClaims } from '../../model/name-claims.ts'
import { enumValueName, typeName } from '../../model/names.ts'

interface DrizzleEnum {
  enumName: string
  schema: string | undefined
  enumValues: readonly string[]
}

/** Finds enums through the columns that use them, since a schema need not export them. */
export class EnumReader {
  readonly found = new Map<string, EnumType>()
  readonly #config: Record<string, EnumConfig>
  readonly #claims: NameClaims

  constructor(config: Record<string, EnumConfig>, claims: NameClaims) {
    this.#config = config
    this.#claims = claims
  }

  readonly enumOf = (column: PgColumn): EnumType | undefined => {
    const source = (column as { enum?: DrizzleEnum }).enum
    if (!source?.enumValues.length) return undefined
    const label = tableLabel(source.schema, source.enumName)
    const type = this.found.get(label) ?? this.#read(label, source.enumValues)
    this.found.set(label, type)
    return type
  }

  #read(label: string, labels: readonly string[]): EnumType {
    const config = this.#config[label]
    checkKeys(`enums.${label}.values`, config?.values, labels)
    const renamed = new Map(Object.entries(config?.values ?? {}))
    const name = config?.name ?? typeName(label)
    const claimant = { source: `the enum "${label}"`, mend: configLine(['enums', label, 'name'], `'${name}Enum'`) }
    this.#claims.claim(`type ${name}`, claimant)
    const values = new Map<string, string>()
    for (const value of labels) {
      const valueName = renamed.get(value) ?? enumValueName(value)
      this.#claims.claim(`enum value ${name}.${valueName}`, {
        source: `the label "${value}"`,
        mend: configLine(['enums', label, 'values', value], `'${valueName}_2'`),
      })
      values.set(valueName, value)
    }
    return { name, claimant, values }
  }
}
