import { existsSync, statSync } from 'node:fs'
import { createRequire, Module } from 'node:module'
import { dirname, resolve } from 'node:path'
import type { TransformOptions, TransformResult } from 'jiti'
import { readBytes, readJson, readSource } from '../../base/read-text.ts'
import { babel } from './babel.ts'

// jiti and Node read every module as UTF-8. This has them get the text that `readSource` gives.

export function readModule(filename: string): string {
  const code = (source: string): string => {
    const result = babel({ source, filename, ts: /tsx?$/.test(filename), babel: { comments: false } })
    return result.error ? source : result.code
  }
  return readSource(filename, { code })
}

const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*['"](\.\.?\/[^'"\n]+)['"]/g

const { cache } = createRequire(import.meta.url)

const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile()

/** Node reads JSON by itself, unless it finds the module in its cache. */
function provideJson(path: string): void {
  const bytes = readBytes(path)
  if (!bytes.includes(0) && !bytes.toString().includes('\uFFFD')) return
  cache[path] = Object.assign(new Module(path), { filename: path, exports: readJson(path), loaded: true })
}

/**
 * Node itself runs JavaScript files, so they never pass through `transformSource`. One in UTF-16 fails there and is
 * then given to Babel, but one in a code page would run with its strings garbled.
 */
export function checkNativeFile(path: string, seen = new Set<string>()): void {
  if (seen.has(path) || path.includes('node_modules') || !isFile(path)) return
  seen.add(path)
  if (path.endsWith('.json')) provideJson(path)
  else if (/\.[cm]?js$/.test(path)) checkNativeImports(path, readModule(path), seen)
}

function checkNativeImports(path: string, source: string, seen: Set<string>): void {
  for (const [, specifier = ''] of source.matchAll(RELATIVE_IMPORT)) {
    const target = resolve(dirname(path), specifier)
    for (const ending of ['', '.js', '.mjs', '.cjs']) checkNativeFile(target + ending, seen)
  }
}

export function transformSource(options: TransformOptions): TransformResult {
  const { filename } = options
  if (!filename || filename.includes('node_modules')) return babel(options)
  const source = readModule(filename)
  checkNativeImports(filename, source, new Set([filename]))
  return babel({ ...options, source })
}
