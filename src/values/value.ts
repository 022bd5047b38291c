/** A value as Postgres prints it. Every value crosses the connection in this form, so no digit is lost on the way. */
export type Text = string | null

/** SQL from the user's schema, such as `$onUpdate(() => sql`now()`)`: a parameter stands between each two parts. */
export interface Expression {
  readonly parts: readonly string[]
  readonly params: readonly { readonly text: Text; readonly type: string }[]
}

export type Value = Text | Expression
