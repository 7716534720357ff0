CREATE TABLE fresh (id int PRIMARY KEY, parent int REFERENCES fresh, body text DEFAULT 'x')
ALTER TABLE fresh RENAME id TO key
ALTER INDEX fresh_pkey RENAME TO fresh_key
ALTER TABLE fresh ALTER body DROP DEFAULT
ALTER TABLE app.people RENAME email TO mail
ALTER TABLE app.people RENAME id TO "Odd ""Id"
ALTER TABLE app.people RENAME "Odd ""Id" TO "?"
ALTER TABLE app.people RENAME "?" TO id
ALTER TABLE app.people RENAME TO persons
ALTER TABLE orders RENAME TO swap; ALTER TABLE events RENAME TO orders; ALTER TABLE swap RENAME TO events
ALTER TABLE events ADD extra int
ALTER TABLE events DROP note
ALTER TYPE app.pair DROP ATTRIBUTE a
ALTER TYPE app.mood RENAME VALUE 'so so' TO 'fine'
ALTER TYPE app.mood RENAME VALUE '!' TO 'wow'
ALTER TYPE app.mood RENAME TO feeling
ALTER FUNCTION app.valid RENAME TO acceptable
CREATE OPERATOR app.!== (leftarg = app.pair, rightarg = app.pair, function = app.differs)
ALTER OPERATOR app.=== (app.pair, app.pair) SET SCHEMA public
ALTER SEQUENCE orders_id_seq RENAME TO numbers
ALTER SCHEMA app RENAME TO core
ALTER TABLE core.persons SET SCHEMA public
ALTER VIEW moody RENAME email TO contact
CREATE OR REPLACE VIEW aliased AS SELECT 1 AS y
CREATE OR REPLACE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'
ALTER TABLE orders DISABLE TRIGGER stamped
ALTER TABLE orders DETACH PARTITION events_rest
CREATE TABLE heir () INHERITS (fresh, events_rest)
ALTER TABLE heir NO INHERIT fresh
DROP POLICY buyers ON persons
DROP RULE logged ON events
DROP INDEX folded
DROP STATISTICS core.lengths
ALTER TABLE events DROP CONSTRAINT buyer
ALTER DOMAIN core.address DROP CONSTRAINT address_check
DROP CAST (core.feeling AS int)
DROP AGGREGATE core.top(int)
ALTER EVENT TRIGGER watch DISABLE
ALTER EXTENSION citext ADD TABLE fresh
ALTER EXTENSION citext DROP TABLE fresh
DROP EXTENSION citext
GRANT USAGE ON SCHEMA core TO PUBLIC
ALTER SCHEMA public RENAME TO old
CREATE SCHEMA public
DROP SCHEMA core CASCADE
