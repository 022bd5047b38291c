import { compile } from './compile.js'

// npm passes a signal to the shell that runs this script, and some shells die of it without passing it on.
const parent = process.ppid
const watch = setInterval(() => {
  if (process.ppid === parent) return
  clearInterval(watch)
  process.kill(process.pid, 'SIGTERM')
}, 200).unref()

compile()
const { main } = await import('../dist/command/main.js')
await main(['serve', ...process.argv.slice(2)])
