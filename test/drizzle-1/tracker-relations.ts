import { defineRelations } from 'drizzle-orm'
import * as tables from '../../schema/tables.ts'

// Takes the place of schema/relations.ts under Drizzle 1.0.

export const trackerRelations = defineRelations(tables, (r) => ({
  tasks: {
    parent: r.one.tasks({ from: r.tasks.parentId, to: r.tasks.id, alias: 'subtasks' }),
    subtasks: r.many.tasks({ alias: 'subtasks' }),
  },
  documents: {
    versions: r.many.documentVersions({ alias: 'versions' }),
    currentVersion: r.one.documentVersions({
      from: r.documents.currentVersionId,
      to: r.documentVersions.id,
      alias: 'current',
    }),
  },
  documentVersions: {
    document: r.one.documents({ from: r.documentVersions.documentId, to: r.documents.id, alias: 'versions' }),
  },
}))
