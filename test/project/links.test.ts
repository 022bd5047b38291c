import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'

const ROOT = new URL('../../', import.meta.url)
const MANUAL = readdirSync(new URL('docs/', ROOT)).filter((name) => name.endsWith('.md'))
const PAGES = ['README.md', 'CONTRIBUTING.md', ...MANUAL.map((name) => `docs/${name}`)]

/** A page without its fenced blocks, in which a `#` begins a comment and not a heading. */
const proseOf = (page: URL): string => readFileSync(page, 'utf8').replace(/^```.*?^```$/gms, '')

/** The anchors that GitHub gives to a page's headings. */
const anchorsOf = (page: URL): string[] =>
  [...proseOf(page).matchAll(/^#+ (.+)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )

function leadsSomewhere(target: URL): boolean {
  if (!existsSync(fileURLToPath(target))) return false
  return target.hash === '' || anchorsOf(target).includes(target.hash.slice(1))
}

test('every link between the pages of the manual leads to a file, and to a heading that it has', () => {
  const links = PAGES.flatMap((page) =>
    [...proseOf(new URL(page, ROOT)).matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, link]) => ({ page, link })),
  )
  expect(links.length).toBeGreaterThan(PAGES.length)
  expect(links.filter(({ page, link }) => !leadsSomewhere(new URL(link, new URL(page, ROOT))))).toEqual([])
})
