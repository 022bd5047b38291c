import {
  type DocumentNode,
  defaultFieldResolver,
  type GraphQLObjectType,
  type GraphQLSchema,
  isAbstractType,
  isIntrospectionType,
  isObjectType,
  TypeInfo,
  visit,
  visitWithTypeInfo,
} from 'graphql'

/** Notes each field's resolver in its extensions, which a copy of the schema keeps, before any plugin gets at it. */
export function noteResolvers(schema: GraphQLSchema): GraphQLSchema {
  for (const type of Object.values(schema.getTypeMap())) {
    if (!isObjectType(type) || isIntrospectionType(type)) continue
    for (const field of Object.values(type.getFields())) {
      // Each field of ours has an object of its own. One of the user's may be shared, or frozen.
      const extensions = field.extensions.cascadeql ? field.extensions : { ...field.extensions }
      field.extensions = Object.assign(extensions, { cascadeqlResolve: field.resolve ?? defaultFieldResolver })
    }
  }
  return schema
}

/**
 * Returns a test of whether any field in the document has a plugin's resolver. It is asked for each request, since a
 * plugin may change a resolver in place at any time.
 */
export function wrappedTest(schema: GraphQLSchema, document: DocumentNode): () => boolean {
  const used = new Map<string, readonly [GraphQLObjectType, string]>()
  const info = new TypeInfo(schema)
  const visitor = visitWithTypeInfo(info, {
    Argument: () => false,
    Field: ({ name: { value: name } }) => {
      const parent = info.getParentType()
      if (!parent || isIntrospectionType(parent) || name.startsWith('__')) return
      for (const type of isAbstractType(parent) ? schema.getPossibleTypes(parent) : [parent])
        used.set(`${type.name}.${name}`, [type, name])
    },
  })
  visit(document, visitor)
  const places = [...used.values()]
  return () =>
    places.some(([type, name]) => {
      const field = type.getFields()[name]
      return (field?.resolve ?? defaultFieldResolver) !== field?.extensions.cascadeqlResolve
    })
}
