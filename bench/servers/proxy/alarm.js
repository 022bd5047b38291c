// Node's timers count whole milliseconds, and spinning would take a core from the contenders. Atomics.wait sleeps for
// a fraction of a millisecond, but blocks its thread. So a second thread does the sleeping, and then wakes the first.
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'

/** Milliseconds, on a clock that all threads share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6

/**
 * @param {() => void} ring
 * @returns {(at: number) => void} sets the alarm, which must have rung since it was last set
 */
export function createAlarm(ring) {
  const isSet = new Int32Array(new SharedArrayBuffer(4))
  const due = new Float64Array(new SharedArrayBuffer(8))
  new Worker(new URL(import.meta.url), { workerData: { isSet, due }, execArgv: [] }).on('message', ring)
  return (at) => {
    due[0] = at
    Atomics.store(isSet, 0, 1)
    Atomics.notify(isSet, 0)
  }
}

if (!isMainThread) {
  const { isSet, due } = workerData
  for (;;) {
    while (Atomics.load(isSet, 0) === 0) Atomics.wait(isSet, 0, 0)
    Atomics.wait(isSet, 0, 1, due[0] - now())
    Atomics.store(isSet, 0, 0)
    parentPort.postMessage(0)
  }
}
