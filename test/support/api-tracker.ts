import { readFileSync } from 'node:fs'
import * as schema from '../../schema/index.ts'
import { useApi } from './api.ts'

export const TRACKER_ROWS = `
  insert into users (handle) values ('design'), ('backend'), ('idle');
  insert into projects (name, owner_id) values ('Alpha', 1), ('Beta', null), ('Empty', null);
  insert into tasks (project_id, parent_id, assignee_id, title, status, due_on) values
    (1, null, 1, 'a1', 'DONE', '2026-01-03'), (1, 1, 2, 'a2', 'TODO', null), (1, 2, 2, 'a3', 'DOING', '2026-01-01'),
    (2, null, null, 'b1 50%_', 'TODO', '2026-01-01'), (2, null, 2, 'b2 50ab', 'TODO', null);
  insert into comments (task_id, author_id, body) values (1, 1, 'c1'), (1, 2, 'c2'), (3, 2, 'c3'), (4, null, 'c4');
  insert into attachments (comment_id, file_name) values (1, 'one.png'), (3, 'two.png');
  insert into labels (name) values ('bug'), ('ui'), ('unused');
  insert into task_labels values (1, 1), (1, 2), (4, 1);
  insert into documents (project_id, title) values (1, 'Plan');
  insert into document_versions (document_id, body) values (1, 'v1'), (1, 'v2');
  update documents set current_version_id = 2`

/** The example app's schema, with a few rows that are easy to count. */
export const useTracker = (options = {}) => useApi({ schema, rows: TRACKER_ROWS, ...options })

/** The example app's schema with its own sample rows, which a reader of the manual gets from `npm start`. */
export const EXAMPLE_APP = { schema, rows: readFileSync(new URL('../../schema/seed.sql', import.meta.url), 'utf8') }
