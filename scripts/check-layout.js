import { fail, root } from './install.js'
import { layoutProblems } from './layout.js'

const problems = layoutProblems(root)
if (problems.length > 0) fail(problems.join('\n'))
