// Stands between the contenders and Postgres, and holds each answer back for a while. The other side is measure/proxy.js.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { median } from '../../measure/statistics.js'
import { obey } from '../shared/control.js'
import { databaseUrl } from '../shared/serve.js'
import { createAlarm, now } from './alarm.js'
import { watchStatements } from './messages.js'

const url = new URL(databaseUrl)
const target = { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 5432), noDelay: true }

let holdMs = 0
let isCounting = false
let isAnswered = true

const newTally = () => ({ statements: 0, trips: 0, holds: [], began: now(), cpu: process.cpuUsage() })
let tally = newTally()

/** @type {{ came: number, pass: () => void }[]} */
const held = []

const setAlarm = createAlarm(() => {
  while (held.length > 0 && held[0].came + holdMs <= now()) {
    const { came, pass } = held.shift()
    tally.holds.push(now() - came)
    pass()
  }
  if (held.length > 0) setAlarm(held[0].came + holdMs)
})

/** @param {() => void} pass */
function hold(pass) {
  if (holdMs === 0 && held.length === 0) pass()
  else if (held.push({ came: now(), pass }) === 1) setAlarm(held[0].came + holdMs)
}

/**
 * A round trip begins when a client sends something after an answer. So what it sends without waiting, on one
 * connection or on several, counts as one.
 * @param {import('node:net').Socket} client
 */
function count(client) {
  client.on(
    'data',
    watchStatements(() => tally.statements++),
  )
  client.on('data', () => {
    if (isAnswered) tally.trips++
    isAnswered = false
  })
}

const server = createServer({ noDelay: true }, (client) => {
  const database = connect(target)
  if (isCounting) count(client)
  client.pipe(database)
  database.on('data', (bytes) =>
    hold(() => {
      isAnswered = true
      client.write(bytes)
    }),
  )
  database.on('close', () => hold(() => client.end()))
  client.on('error', () => database.destroy())
  database.on('error', () => client.destroy())
})
await once(server.listen(0, '127.0.0.1'), 'listening')

obey({
  port: () => server.address().port,
  /** @param {number} ms */
  hold(ms) {
    holdMs = ms
  },
  count() {
    isCounting = true
  },
  takeTally() {
    const { statements, trips, holds, began, cpu } = tally
    const { user, system } = process.cpuUsage(cpu)
    tally = newTally()
    return { statements, trips, heldMs: median(holds), cpuShare: (user + system) / 1000 / (now() - began) }
  },
})
