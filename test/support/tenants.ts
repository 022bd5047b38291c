import { randomBytes } from 'node:crypto'
import { SignJWT } from 'jose'

export const SECRET = 'a secret for tests, of more than 32 bytes'

export const sign = (claims, secret = SECRET) =>
  new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).sign(new TextEncoder().encode(secret))

export const bearer = async (token) => ({ authorization: `Bearer ${await token}` })

/** Roles belong to the whole server, and so need names that no other test has. */
export const roleName = (name) => `${name}_${randomBytes(4).toString('hex')}`
