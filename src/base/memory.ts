import { type Limits, limitExceeded, memoryIsBusy } from './limits.ts'

// One budget for all requests in flight, in estimated bytes. It belongs to the process, as the heap does.
//
// A request that knows its size waits until that much is free. One that grows takes what is free, and fails if that is
// too little: it never waits while it runs. Those that wait hold at most WAITERS of the budget between them, and none
// waits for more than LONGEST_WAIT, so the first in line gets its turn once those that run are done.

const WAITERS = 0.25
const LONGEST_WAIT = 0.6
/** A request that asks for no more than this part may pass those that wait. */
const MAY_PASS = 1 / 32
/** On top of the budget, for small requests alone. */
const FOR_SMALL = 1 / 16

export const SMALL = 2 ** 20
/** So much is never refused, whatever others hold. `requestsWaiting` bounds how many such requests there are. */
const TINY = 2 ** 15

interface Waiter {
  readonly share: Share
  /** Returns false if there is no room yet. */
  readonly admit: () => boolean
}

const waiters: Waiter[] = []
/** What all requests hold, whether they use it yet or not. */
let allHeld = 0
let heldByLarge = 0
let allUsed = 0

/** What all requests together are estimated to have in memory now. */
export const memoryInUse = (): number => allUsed

function admitWaiters(): void {
  while (waiters[0]?.admit()) waiters.shift()
}

/** One request's part of the budget. */
export class Share {
  used = 0
  /** Of that, what its input takes, and what is set aside for the text of its answer. */
  forInput = 0
  forAnswer = 0
  /** The objects and lists in its variables, if they are many. */
  inputSize = 0
  /** What it needed when others had left too little. Zero if that has not happened. */
  lacked = 0
  /** Set once a refusal would be a lie, since the request's writes are committed. */
  isCommitted = false
  readonly #limits: Limits
  #reserved = 0
  #held = 0
  #holders = 1

  constructor(limits: Limits) {
    this.#limits = limits
  }

  get isLarge(): boolean {
    return this.#held > SMALL
  }

  /** Counts more memory, or throws the error for the client. */
  use(bytes: number): void {
    const used = this.used + bytes
    if (used > this.#held && !this.isCommitted) {
      const { memoryBytes } = this.#limits
      if (used > memoryBytes) throw limitExceeded(this.#limits, 'memoryBytes')
      if (used > TINY && !this.#hasRoomFor(used)) {
        this.lacked = used
        throw memoryIsBusy(this.#limits)
      }
    }
    this.#set(used)
  }

  useForInput(bytes: number): void {
    this.use(bytes)
    this.forInput += bytes
  }

  free(bytes: number): void {
    this.#set(Math.max(0, this.used - bytes))
  }

  /** Gives up what is reserved beyond `bytes`. */
  expect(bytes: number): void {
    this.#reserved = Math.min(this.#reserved, bytes)
    this.#set(this.used)
  }

  /** For memory that is taken already, and so cannot be refused. Nothing more is reserved. */
  settle(bytes: number): void {
    this.#reserved = 0
    this.#set(bytes)
  }

  /** Sets `bytes` in all aside for this request. Returns a promise if it has to wait for that. */
  reserve(bytes: number, ms: number, signal?: AbortSignal): Promise<void> | undefined {
    const { memoryBytes, requestsWaiting } = this.#limits
    const wanted = Math.min(bytes, memoryBytes * LONGEST_WAIT)
    const take = (): boolean => {
      if (!this.#hasRoomFor(wanted)) return false
      this.#reserved = wanted
      this.#hold()
      return true
    }
    this.expect(0)
    if ((waiters.length === 0 || wanted <= memoryBytes * MAY_PASS) && take()) return undefined
    const heldInLine = waiters.reduce((sum, { share }) => sum + share.#held, this.#held)
    if (waiters.length >= requestsWaiting || heldInLine > memoryBytes * WAITERS || signal?.aborted)
      throw memoryIsBusy(this.#limits)
    return new Promise((resolve, reject) => {
      const stopWatching = (): void => {
        clearTimeout(timer)
        signal?.removeEventListener('abort', giveUp)
      }
      const giveUp = (): void => {
        stopWatching()
        waiters.splice(waiters.indexOf(waiter), 1)
        reject(memoryIsBusy(this.#limits))
        admitWaiters()
      }
      const admit = (): boolean => {
        if (!take()) return false
        stopWatching()
        resolve()
        return true
      }
      const waiter = { share: this, admit }
      const timer = setTimeout(giveUp, ms)
      signal?.addEventListener('abort', giveUp)
      waiters.push(waiter)
    })
  }

  /** For work that may outlive the request. Each call needs a `release` of its own. */
  retain(): void {
    this.#holders++
  }

  release(): void {
    if (--this.#holders <= 0) this.settle(0)
  }

  /** Small requests are not held against a large one, which could otherwise never have the whole budget. */
  #hasRoomFor(bytes: number): boolean {
    const { memoryBytes } = this.#limits
    if (allHeld - this.#held + bytes > memoryBytes * (1 + FOR_SMALL)) return false
    return bytes <= SMALL || heldByLarge - (this.isLarge ? this.#held : 0) + bytes <= memoryBytes
  }

  #set(bytes: number): void {
    // What a resolver does after its request has ended would never be given back.
    const used = this.#holders > 0 ? bytes : 0
    allUsed += used - this.used
    this.used = used
    if (this.#hold() < 0) admitWaiters()
  }

  /** Returns by how much its part has changed. */
  #hold(): number {
    const change = Math.ceil(Math.max(this.used, this.#reserved)) - this.#held
    if (this.isLarge) heldByLarge -= this.#held
    this.#held += change
    if (this.isLarge) heldByLarge += this.#held
    allHeld += change
    return change
  }
}
