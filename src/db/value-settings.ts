/**
 * The settings under which a value's text is complete and reads back as it was. With `extra_float_digits = 0` the real
 * 1234567 prints as 1.23457e+06, and with `array_nulls = off` the NULL in an array parameter is a word.
 * TimeZone, IntervalStyle and bytea_output lose nothing, and stay as the database's own triggers expect them.
 */
const VALUE_SETTINGS = { extra_float_digits: '3', DateStyle: 'ISO', array_nulls: 'on' }

/** Whether the connection's settings are as good as those. */
export const KEEPS_VALUES = `(current_setting('extra_float_digits')::int4 > 0
  and current_setting('DateStyle') like 'ISO%' and current_setting('array_nulls')::bool)`

/** Calls that set them until the transaction ends, which is as long as a pooler leaves us the connection. */
export const SET_VALUE_SETTINGS = Object.entries(VALUE_SETTINGS)
  .map(([name, value]) => `set_config('${name}', '${value}', true)`)
  .join(', ')
