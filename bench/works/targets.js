/**
 * Each has one of `faster`, `within` and `trips`.
 * @typedef {object} Target
 * @property {number} [faster] CascadeQL must be this many times as fast as the best peer
 * @property {number} [within] it may take this many times as long as the work's floor or baseline
 * @property {number} [trips] a warm request may take this many round trips
 * @property {boolean} [isDelayed] whether it holds with the delay, and not on loopback
 * @property {string} [subject] if not 'cascadeql'
 */

const GUARDED = [{ subject: 'rules', within: 1.2 }]
const AMONG_TABLES = [{ subject: '1000-tables', within: 1.2 }]

/** @type {Record<string, Target[]>} by work */
export const TARGETS = {
  'read-one': [{ faster: 1.5 }],
  'read-many': [{ faster: 2.7 }],
  page: [{ trips: 2 }],
  'create-row': [{ trips: 2 }],
  'update-row': [{ trips: 2 }],
  'upsert-row': [{ trips: 2 }],
  'create-small': [{ faster: 2.5 }, { faster: 3, isDelayed: true }],
  'create-read': [{ trips: 3 }],
  'delete-small-counts': [{ trips: 2 }],
  'delete-small-records': [{ trips: 4 }],
  preview: [{ trips: 2 }],
  'create-large': [{ faster: 5 }, { within: 1.25 }],
  'update-mixed': [{ within: 1.6 }],
  'delete-counts': [{ within: 1.1 }],
  'delete-records': [{ within: 2 }],
  'guarded-read': GUARDED,
  'guarded-update': GUARDED,
  'guarded-create': GUARDED,
  'tables-create': AMONG_TABLES,
  'tables-delete': AMONG_TABLES,
}
