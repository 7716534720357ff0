-- The schema of the golden cases. After a change, run go generate ./internal/sql/golden.

CREATE TABLE customers (
  id int PRIMARY KEY, email text UNIQUE, name text, age int, ssn text, tier text DEFAULT 'basic', referrer_id int REFERENCES customers
);
CREATE TABLE products (id int PRIMARY KEY, title text, price numeric);
CREATE TABLE orders (
  id int PRIMARY KEY, customer_id int REFERENCES customers ON DELETE CASCADE, total numeric, status text, note text, details jsonb
);
CREATE TABLE items (id int PRIMARY KEY, order_id int REFERENCES orders ON DELETE CASCADE, product_id int REFERENCES products, engraving text);
CREATE TABLE carts (id int, wish text);
CREATE TABLE salaries (id int, amount numeric);
CREATE TABLE log (line text);
CREATE TABLE cards (
  id int, email text, pan text, last4 text GENERATED ALWAYS AS (right(pan, 4)) STORED, size int GENERATED ALWAYS AS (length(pan)) STORED
);

CREATE TABLE unsubscribed (id int PRIMARY KEY, email text, reason text, at timestamptz, list text);
CREATE VIEW opted_out AS SELECT lower(email) AS address FROM unsubscribed;
CREATE VIEW reachable AS SELECT id, email FROM customers c WHERE NOT EXISTS (SELECT FROM unsubscribed u WHERE u.email = lower(c.email));
CREATE VIEW without_cards AS SELECT id, email FROM customers c WHERE NOT EXISTS (SELECT FROM cards k WHERE k.email = lower(c.email));

CREATE TYPE faith AS ENUM ('none', 'other');
CREATE DOMAIN address AS varchar(80) CHECK (VALUE LIKE '%@%');
CREATE TABLE members (
  id int PRIMARY KEY, login text NOT NULL UNIQUE, email address NOT NULL, hash varchar(40) NOT NULL, card text, born date, religion faith,
  visits int NOT NULL, profile jsonb, tier text
);
CREATE TABLE posts (id int PRIMARY KEY, member_id int REFERENCES members ON DELETE CASCADE, body text);
CREATE VIEW member_list AS SELECT id, login, hash, profile FROM members;
CREATE VIEW member_digests AS SELECT id, md5(hash) AS digest FROM members;

CREATE TABLE base (id int, note text);
CREATE TABLE child (secret text) INHERITS (base);
CREATE TABLE events (id int, year int, email text, place text) PARTITION BY RANGE (year);
CREATE TABLE events_2026 PARTITION OF events FOR VALUES FROM (2026) TO (2027);

CREATE SCHEMA hr;
CREATE TABLE hr.customers (id int, name text);
CREATE TABLE "Mixed Case" ("Id" int, "SSN" text);

CREATE TABLE tickets (id int, email text, body text, owner text);
ALTER TABLE tickets ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY mine ON tickets USING (owner = current_user);

CREATE VIEW contacts AS SELECT id, name, email, tier FROM customers;
CREATE VIEW gold_contacts AS SELECT id, name FROM contacts WHERE tier = 'gold';
CREATE VIEW adults AS SELECT id, tier FROM customers WHERE age >= 18;
CREATE VIEW spending AS SELECT customer_id, sum(total) AS spent FROM orders GROUP BY customer_id;
CREATE VIEW base_only AS SELECT note FROM ONLY base;
CREATE MATERIALIZED VIEW mailing AS SELECT id, email FROM customers;

CREATE FUNCTION twice(n int) RETURNS int LANGUAGE sql IMMUTABLE RETURN n * 2;
CREATE FUNCTION first_of(a text, b text) RETURNS text LANGUAGE sql AS 'SELECT a';
CREATE FUNCTION ssn_of(who int) RETURNS text LANGUAGE sql STABLE AS 'SELECT ssn FROM customers WHERE id = who';
CREATE FUNCTION name_of(who int) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE found_name text;
BEGIN SELECT name INTO found_name FROM customers WHERE id = who; RETURN found_name; END $$;
CREATE FUNCTION hr_name_of(who int) RETURNS text LANGUAGE sql SET search_path = hr AS 'SELECT name FROM customers WHERE id = who';
CREATE FUNCTION remember(what text) RETURNS void LANGUAGE sql AS 'INSERT INTO log VALUES (what)';
CREATE FUNCTION remember_second(a text, b text) RETURNS void LANGUAGE plpgsql AS 'BEGIN PERFORM remember(b); END';
CREATE FUNCTION announce(what text) RETURNS void LANGUAGE plpgsql AS $$BEGIN RAISE NOTICE '%', what; END$$;
CREATE FUNCTION run(sql text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE sql; END';
CREATE FUNCTION all_customers() RETURNS SETOF customers LANGUAGE sql AS 'SELECT * FROM customers';
CREATE PROCEDURE promote(who int) LANGUAGE sql AS $$UPDATE customers SET tier = 'gold' WHERE id = who$$;
-- Only the third call moves the first argument into the log.
CREATE FUNCTION rotate(a text, b text, c text, turns int) RETURNS void LANGUAGE plpgsql AS $$
BEGIN IF turns > 0 THEN PERFORM rotate('', a, b, turns - 1); ELSE INSERT INTO log VALUES (c); END IF; END $$;
CREATE FUNCTION ping(n int) RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN pong(n - 1); END';
CREATE FUNCTION pong(n int) RETURNS text LANGUAGE plpgsql AS $$BEGIN IF n > 0 THEN RETURN ping(n); END IF; RETURN ssn_of(1); END$$;

CREATE TABLE signups (id int, email text, source text, stamped timestamptz);
CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.stamped = now(); RETURN NEW; END';
CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON signups FOR EACH ROW EXECUTE FUNCTION stamp();
CREATE FUNCTION log_email() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO log VALUES (OLD.email); RETURN OLD; END';
CREATE TRIGGER log_email AFTER DELETE ON signups FOR EACH ROW EXECUTE FUNCTION log_email();

-- Code with very many paths through it: functions that all call each other, tables whose triggers all write to each
-- other, and a function of 90 kB.
CREATE SCHEMA tangle;
DO $do$ BEGIN
  FOR i IN 1..14 LOOP
    EXECUTE format('CREATE FUNCTION tangle.f%s(v text) RETURNS text LANGUAGE plpgsql AS %L', i,
      'BEGIN ' || (SELECT string_agg(format('v = tangle.f%s(v);', j), ' ') FROM generate_series(1, 14) j WHERE j <> i) || ' RETURN v; END');
  END LOOP;
  FOR i IN 1..12 LOOP
    EXECUTE format('CREATE TABLE tangle.t%s (v text)', i);
    EXECUTE format('CREATE FUNCTION tangle.spread%s() RETURNS trigger LANGUAGE plpgsql AS %L', i,
      'BEGIN ' || (SELECT string_agg(format('INSERT INTO tangle.t%s VALUES (NEW.v);', j), ' ') FROM generate_series(1, 12) j WHERE j <> i) || ' RETURN NEW; END');
    EXECUTE format('CREATE TRIGGER spread AFTER INSERT ON tangle.t%s FOR EACH ROW EXECUTE FUNCTION tangle.spread%1$s()', i);
  END LOOP;
  EXECUTE format('CREATE FUNCTION tangle.long(v text) RETURNS text LANGUAGE sql AS %L',
    'SELECT CASE ' || (SELECT string_agg(format('WHEN v = ''code %s'' THEN upper(v)', j), ' ') FROM generate_series(1000, 3600) j) || ' END');
END $do$;

-- Only a superuser can define a function whose body is not SQL.
RESET ROLE;
CREATE FUNCTION native(text) RETURNS int LANGUAGE internal AS 'textlen';
CREATE FUNCTION declared(text) RETURNS int LANGUAGE internal AS 'textlen';
