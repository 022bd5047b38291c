import * as schema from '../../schema/index.ts'
import { TRACKER_ROWS } from '../support/api-tracker.ts'
import { testExamples } from '../support/doc-examples.ts'

testExamples('docs/deleting.md', { schema, rows: TRACKER_ROWS })
