import { relations } from 'drizzle-orm'
import { documents, documentVersions, tasks } from './tables.ts'

// Every foreign key gives both its sides with no declaration. These are declared only to choose their names.

export const tasksRelations = relations(tasks, ({ one, many }) => ({
  parent: one(tasks, { fields: [tasks.parentId], references: [tasks.id], relationName: 'subtasks' }),
  subtasks: many(tasks, { relationName: 'subtasks' }),
}))

export const documentsRelations = relations(documents, ({ one, many }) => ({
  versions: many(documentVersions, { relationName: 'versions' }),
  currentVersion: one(documentVersions, {
    fields: [documents.currentVersionId],
    references: [documentVersions.id],
    relationName: 'currentVersion',
  }),
}))

export const documentVersionsRelations = relations(documentVersions, ({ one }) => ({
  document: one(documents, {
    fields: [documentVersions.documentId],
    references: [documents.id],
    relationName: 'versions',
  }),
}))
