import { EXAMPLE_APP } from '../support/api-tracker.ts'
import { testExamples } from '../support/doc-examples.ts'

testExamples('docs/schema.md')
testExamples('docs/writing.md', EXAMPLE_APP)
testExamples('docs/errors.md', EXAMPLE_APP)
testExamples('docs/hooks.md', EXAMPLE_APP)
testExamples('docs/cookbook.md')
