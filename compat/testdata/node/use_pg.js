import assert from 'node:assert/strict'
import { once } from 'node:events'
import pg from 'pg'
import Cursor from 'pg-cursor'

const consenting = ['ann@example.com', 'cleo@example.com']
const selectEmails = { name: 'emails', text: 'SELECT email FROM customers WHERE id > $1 ORDER BY id', values: [0] }
const emails = (rows) => rows.map((row) => row.email)

const visitor = new pg.Pool({ user: 'visitor' })
const columns = await visitor.query(
  'SELECT column_name FROM information_schema.columns WHERE table_name = $1 ORDER BY ordinal_position', ['customers'])
assert.deepEqual(columns.rows.map((row) => row.column_name), ['id', 'email', 'name', 'country'])
await visitor.end()

const pool = new pg.Pool({ max: 4 })
const migration = await pool.query(`
  CREATE TABLE members (id serial PRIMARY KEY, email text UNIQUE, name text);
  ALTER TABLE members ADD COLUMN tags jsonb;
  INSERT INTO members (email, name) VALUES ('ann@example.com', 'Ann')`)
assert.deepEqual(migration.map((result) => result.command), ['CREATE', 'ALTER', 'INSERT'])
await Promise.all(Array.from({ length: 40 }, (_, n) =>
  pool.query('INSERT INTO members (email, name, tags) VALUES ($1, $2, $3)', [`${n}@example.com`, 'Zoë', { n }])))
const batch = await pool.query('INSERT INTO members (email) SELECT * FROM unnest($1::text[])', [['a@example.com', 'b@example.com']])
assert.equal(batch.rowCount, 2)

const client = await pool.connect()
await client.query('BEGIN')
assert.equal((await client.query('DELETE FROM members')).rowCount, 43)
await assert.rejects(client.query('SELECT number FROM cards WHERE id = $1', [1]),
  { code: '42501', message: /^consentproxy: /, detail: /reason: purpose_forbidden/ })
await assert.rejects(client.query('SELECT 1'), { code: '25P02' })
await client.query('ROLLBACK')
const updated = await client.query(`UPDATE members SET name = $1 WHERE tags @> $2 RETURNING email`, ['Seven', { n: 7 }])
assert.deepEqual(emails(updated.rows), ['7@example.com'])

await client.query('LISTEN news')
const notified = once(client, 'notification')
await pool.query('SELECT pg_notify($1, $2)', ['news', 'hello'])
assert.equal((await notified)[0].payload, 'hello')

assert.equal((await client.query(selectEmails)).rowCount, 4)
await client.query('SELECT set_config($1, $2, false)', ['consent.purpose', 'marketing'])
assert.deepEqual(emails((await client.query(selectEmails)).rows), consenting)
const cursor = client.query(new Cursor(selectEmails.text, selectEmails.values))
assert.deepEqual(emails(await cursor.read(1)), consenting.slice(0, 1))
assert.deepEqual(emails(await cursor.read(5)), consenting.slice(1))
await cursor.close()
client.release()
await pool.end()

console.log('Node.js', process.version)
