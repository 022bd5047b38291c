import type { PgColumn } from 'drizzle-orm/pg-core'
import { tableLabel } from '../../base/sql-names.ts'
import { checkKeys } from '../../config/check.ts'
import type { EnumConfig } from '../../config/tables.ts'
import type { EnumType } from '../../model/model.ts'
import { configLine } from '../../model/name-claims.ts'
import { enumValueName, spelledOut, typeName } from '../../model/names.ts'
import { FIXED, settleNames, type Wish } from '../../model/settle-names.ts'
import type { Warning } from '../../model/warnings.ts'

interface DrizzleEnum {
  enumName: string
  schema: string | undefined
  enumValues: readonly string[]
}

/** Finds enums through the columns that use them, since a schema need not export them. */
export class EnumReader {
  readonly found = new Map<string, EnumType>()
  readonly #config: Record<string, EnumConfig>
  readonly #warnings: Warning[]

  constructor(config: Record<string, EnumConfig>, warnings: Warning[]) {
    this.#config = config
    this.#warnings = warnings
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
    const names = new Map(labels.map((value) => [value, renamed.get(value) ?? enumValueName(value)]))
    const wishes = [...names].map(
      ([value, wanted]): Wish => ({
        source: `the label "${value}"`,
        name: wanted,
        rank: renamed.has(value) ? FIXED : wanted === value ? 1 : 2,
        long: enumValueName(spelledOut(value)),
        mend: (given) => configLine(['enums', label, 'values', value], `'${given}'`),
        rename: (given) => names.set(value, given),
      }),
    )
    settleNames(`enum value ${name}.`, wishes, this.#warnings)
    return { name, claimant, values: new Map([...names].map(([value, given]) => [given, value])) }
  }
}
