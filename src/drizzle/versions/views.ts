import type { View } from 'drizzle-orm'
import { getViewConfig, type PgView } from 'drizzle-orm/pg-core'

/** Drizzle 0.34 has neither `getViewName` nor `getViewSelectedFields`. This takes a materialized view too. */
export const viewConfig = (view: View): ReturnType<typeof getViewConfig> => getViewConfig(view as PgView)
