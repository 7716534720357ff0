CREATE SCHEMA app;
CREATE TYPE app.mood AS ENUM ('sad', 'so so', '!');
CREATE FUNCTION app.valid(text) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1 <> ''''';
CREATE DOMAIN app.address AS text DEFAULT 'none' CHECK (app.valid(VALUE));
CREATE TYPE app.pair AS (a int, b text, c int);
CREATE TYPE app.span AS RANGE (subtype = float8);
CREATE TABLE app.people (
    id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    gone int,
    email app.address,
    name varchar(20) COLLATE "POSIX" DEFAULT 'a\b' CONSTRAINT named CHECK (name <> ''),
    shout text GENERATED ALWAYS AS (upper(name)) STORED,
    mood app.mood
);
ALTER TABLE app.people DROP gone;
CREATE UNIQUE INDEX folded ON app.people (lower(email), id, coalesce(name, ',''')) INCLUDE (mood) WHERE id > 0;
CREATE STATISTICS app.lengths ON (length(name)), id FROM app.people;
ALTER TABLE app.people ENABLE ROW LEVEL SECURITY;
CREATE TABLE orders (id serial, person int CONSTRAINT buyer REFERENCES app.people ON DELETE CASCADE, note text);
CREATE POLICY buyers ON app.people FOR UPDATE USING (id IN (SELECT person FROM orders)) WITH CHECK (id > 1);
CREATE TABLE events (at int, kind text) PARTITION BY RANGE (at, lower(kind));
CREATE TABLE events_rest PARTITION OF events DEFAULT;
CREATE VIEW moody WITH (security_barrier) AS SELECT id, email FROM app.people WHERE mood IN ('so so', '!');
CREATE VIEW aliased AS SELECT o.y FROM orders o (x, y, z);
CREATE MATERIALIZED VIEW kept AS SELECT id FROM moody;
CREATE FUNCTION app.pairs() RETURNS SETOF app.pair LANGUAGE sql AS 'SELECT NULL::app.pair';
CREATE VIEW paired AS SELECT p.c FROM app.pairs() p;
CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
CREATE TRIGGER stamped BEFORE INSERT OR UPDATE ON events FOR EACH ROW WHEN (NEW.at > 0) EXECUTE FUNCTION stamp();
CREATE RULE logged AS ON DELETE TO orders DO ALSO INSERT INTO events VALUES (OLD.id);
CREATE FUNCTION app.find(OUT found text, who int, INOUT n int DEFAULT 1, VARIADIC rest app.mood[] DEFAULT '{sad}')
    STABLE SECURITY DEFINER SET "DateStyle" = 'ISO' BEGIN ATOMIC SELECT email::text, id FROM app.people; END;
CREATE FUNCTION app.same(app.pair, app.pair) RETURNS bool LANGUAGE sql RETURN true;
CREATE FUNCTION app.differs(app.pair, app.pair) RETURNS bool LANGUAGE sql RETURN false;
CREATE OPERATOR app.=== (leftarg = app.pair, rightarg = app.pair, function = app.same, negator = OPERATOR(app.!==));
CREATE VIEW compared AS SELECT NULL::app.pair OPERATOR(app.===) NULL::app.pair AS same;
CREATE FUNCTION app.weigh(app.mood) RETURNS int LANGUAGE sql RETURN 1;
CREATE CAST (app.mood AS int) WITH FUNCTION app.weigh AS ASSIGNMENT;
CREATE AGGREGATE app.top(int) (sfunc = int4larger, stype = int, sortop = >);
CREATE FUNCTION on_ddl() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN END';
CREATE EVENT TRIGGER watch ON ddl_command_end EXECUTE FUNCTION on_ddl();
CREATE EXTENSION citext;
