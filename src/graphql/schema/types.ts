import SchemaBuilder from '@pothos/core'
import { type GraphQLDirective, GraphQLScalarType, type GraphQLSchema, specifiedDirectives } from 'graphql'
import type { Claimant, NameClaims } from '../../model/name-claims.ts'
import { TYPE } from '../../read/read-plan.ts'
import type { ResolverContext } from '../context.ts'
import type { RootResolver } from '../fields.ts'
import { isTypeOf, loaded, type Resolver, rootResolver } from '../resolvers.ts'
import type { Role } from '../unsent.ts'

export interface InputSpec {
  /** As in the SDL: `[Task!]!` */
  type: string
  description?: string
  defaultValue?: unknown
  role?: Role
}

export type InputSpecs = Record<string, InputSpec | undefined>

export interface FieldSpec extends Omit<InputSpec, 'defaultValue' | 'role'> {
  args?: InputSpecs
  root?: RootResolver
  /** With neither this nor `root`, the field is the property of the same name. */
  resolve?: Resolver
}

export type FieldSpecs = Record<string, FieldSpec | undefined>

export { loaded }

function resolving({ root, resolve }: Pick<FieldSpec, 'root' | 'resolve'>): { resolve: unknown; extensions: object } {
  if (!root)
    return {
      resolve,
      extensions: { cascadeql: { source: !resolve ? 'property' : resolve === loaded ? 'slot' : 'record' } },
    }
  return { extensions: { cascadeql: { root } }, resolve: rootResolver(root) }
}

type Builder = InstanceType<typeof SchemaBuilder<{ Context: ResolverContext }>>

const OURS: Claimant = { source: 'a type of CascadeQL' }

/** The part of Pothos's field builders that is used here. Their own types need a schema that is known when compiling. */
interface FieldBuilder {
  field(options: object): never
  arg: ((options: object) => never) & ListBuilder
  listRef: ListBuilder['listRef']
}

interface ListBuilder {
  listRef(type: unknown, options: { nullable: boolean; required: boolean }): unknown
}

function typeOptions(t: ListBuilder, text: string): { type: unknown; nullable: boolean; required: boolean } {
  const required = text.endsWith('!')
  const bare = required ? text.slice(0, -1) : text
  if (!bare.startsWith('[')) return { type: bare, nullable: !required, required }
  const { type, ...item } = typeOptions(t, bare.slice(1, -1))
  return { type: t.listRef(type, item), nullable: !required, required }
}

const marks = (role: Role | undefined): Record<string, Role> | undefined => role && { cascadeqlRole: role }

// A large schema has some hundred thousand fields and arguments, so these functions copy no object with a spread.

function mapSpecs<T>(specs: Record<string, T | undefined>, build: (spec: T) => never): Record<string, never> {
  const built: Record<string, never> = Object.create(null)
  for (const name of Object.keys(specs)) if (specs[name]) built[name] = build(specs[name])
  return built
}

function inputOptions(t: ListBuilder, { type: text, description, defaultValue, role }: InputSpec): object {
  const { type, nullable, required } = typeOptions(t, text)
  return { type, nullable, required, description, defaultValue, extensions: marks(role) }
}

function outputFields(builder: unknown, specs: FieldSpecs): Record<string, never> {
  const t = builder as FieldBuilder
  return mapSpecs(specs, (spec) => {
    const { type, nullable } = typeOptions(t, spec.type)
    const { resolve, extensions } = resolving(spec)
    const args = mapSpecs(spec.args ?? {}, (arg) => t.arg(inputOptions(t.arg, arg)))
    return t.field({ type, nullable, description: spec.description, resolve, extensions, args })
  })
}

/**
 * The border to Pothos. Types refer to each other by name, and each is defined when it is first mentioned, so the
 * schema holds no type that nothing uses.
 */
export class Types {
  readonly builder: Builder
  readonly claims: NameClaims
  readonly #refs = new Map<string, ReturnType<Types['builder']['objectRef']>>()
  readonly #defined = new Map<string, string>()
  /** Fields are worked out in a loop and not by recursion, which a long chain of tables would take too deep. */
  readonly #pending: (() => void)[] = []
  readonly #late: (() => void)[] = []

  constructor(claims: NameClaims, builder: Builder = new SchemaBuilder({})) {
    this.builder = builder
    this.claims = claims
  }

  ref(name: string): ReturnType<Types['builder']['objectRef']> {
    const ref = this.#refs.get(name) ?? this.builder.objectRef(name)
    this.#refs.set(name, ref)
    return ref
  }

  object(name: string, description: string, fields: () => FieldSpecs, owner = OURS): string {
    return this.#define(name, owner, (name) => {
      const specs = fields()
      this.ref(name).implement({ description, isTypeOf, fields: (t) => outputFields(t, specs) })
    })
  }

  input(name: string, description: string, fields: () => InputSpecs, owner = OURS, role?: Role): string {
    return this.#define(name, owner, (name) => {
      const specs = fields()
      const build = (t: FieldBuilder): Record<string, never> =>
        mapSpecs(specs, (spec) => t.field(inputOptions(t, spec)))
      this.builder.inputType(name, {
        description,
        extensions: marks(role),
        fields: (t) => build(t as unknown as FieldBuilder),
      })
    })
  }

  enum(
    name: string,
    description: string | undefined,
    values: Record<string, { value: string; description?: string }>,
    owner = OURS,
  ): string {
    return this.#define(name, owner, (name) => this.builder.enumType(name, { description, values }))
  }

  union(name: string, description: string, members: readonly string[]): string {
    const resolveType = (value: { [TYPE]: string }): string => value[TYPE]
    return this.#define(name, OURS, (name) =>
      this.builder.unionType(name, { description, types: members, resolveType } as never),
    )
  }

  scalar(type: GraphQLScalarType): string {
    return this.#define(type.name, OURS, (name) =>
      this.builder.addScalarType(name as never, new GraphQLScalarType({ ...type.toConfig(), name })),
    )
  }

  root(name: 'queryType' | 'mutationType', specs: FieldSpecs): void {
    this.builder[name]({ fields: (t: unknown) => outputFields(t, specs) })
  }

  /** Runs `define` once all of the user's types are there, those of `extend` included, so that a new name can give way. */
  late(define: () => void): void {
    this.#late.push(define)
  }

  toSchema(directives: readonly GraphQLDirective[], more?: () => void): GraphQLSchema {
    for (const define of this.#pending) define()
    more?.()
    for (const define of this.#late) define()
    return this.builder.toSchema({ directives: [...specifiedDirectives, ...directives], sortSchema: false })
  }

  /** Returns the type's name, which is not the wanted one where that is taken. */
  #define(wanted: string, owner: Claimant, define: (name: string) => unknown): string {
    const id = `${wanted} ${owner.source}`
    const known = this.#defined.get(id)
    if (known) return known
    const name = this.claims.take('type ', wanted, owner)
    this.#defined.set(id, name)
    this.#pending.push(() => define(name))
    return name
  }
}
