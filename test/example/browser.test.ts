import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'
import { expect, onTestFinished, test } from 'vitest'
import { folderWith, startServer } from '../support/command.ts'

const onPath = (name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name))
const executablePath = process.env.CHROMIUM ?? ['chromium', 'chromium-browser'].flatMap(onPath).find(existsSync)

test.skipIf(!executablePath)('GraphiQL opens with no internet, and runs its examples', async () => {
  const server = await startServer(['--data-dir', folderWith()])
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] })
  onTestFinished(() => browser.close())
  const page = await browser.newPage({ viewport: { width: 1280, height: 1100 } })
  const problems = []
  page.on('pageerror', ({ message }) => problems.push(message))
  await page.route(
    (url) => url.origin !== new URL(server.url).origin,
    (route) => {
      problems.push(route.request().url())
      return route.abort()
    },
  )
  await page.goto(server.url)

  const run = async (operation, shown) => {
    await page.locator('.graphiql-execute-button').click()
    await page.getByRole('menuitem', { name: operation }).click()
    const answer = async () => (await page.locator('.result-window').innerText()).replace(/\s+/g, ' ')
    await expect.poll(answer).toContain(shown)
  }
  await page.getByText('ReadProjects').first().waitFor()
  await run('ReadProjects', '"name": "Website relaunch"')
  await run('CreateProject', '"body": "Passkeys first."')
  expect((await server.ok('{ projects { id } }')).projects).toHaveLength(3)
  await run('DeleteProject', '"deletedCount": 4')
  expect((await server.ok('{ projects { id } }')).projects).toHaveLength(2)
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT })
  expect(problems).toEqual([])
})
