import { EXAMPLE_APP } from '../support/api-tracker.ts'
import { testExamples } from '../support/doc-examples.ts'

testExamples('docs/deleting.md', EXAMPLE_APP)
