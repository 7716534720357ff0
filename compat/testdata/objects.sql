-- One of most kinds of object, because psql and pg_dump send further queries for each kind that they find.
CREATE EXTENSION citext;
CREATE SCHEMA archive;
GRANT USAGE ON SCHEMA archive TO PUBLIC;
CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
CREATE TYPE price_range AS RANGE (subtype = numeric);
CREATE COLLATION bytewise (locale = 'C');
CREATE SEQUENCE tickets START 100;

CREATE TABLE visits (day date NOT NULL, page citext, hits positive) PARTITION BY RANGE (day);
CREATE TABLE visits_2030 PARTITION OF visits FOR VALUES FROM ('2030-01-01') TO ('2031-01-01');
CREATE INDEX ON visits (day);
INSERT INTO visits VALUES ('2030-05-01', '/', 3);

CREATE TABLE archive.products (retired date, doubled numeric GENERATED ALWAYS AS (price * 2) STORED) INHERITS (products);
CREATE MATERIALIZED VIEW countries AS SELECT country, count(*) FROM customers GROUP BY 1 ORDER BY 1;
CREATE INDEX customers_lower_email ON customers (lower(email)) WHERE country <> '';
CREATE STATISTICS customers_places ON name, country FROM customers;

CREATE FUNCTION tidy_name() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.name := trim(NEW.name); RETURN NEW; END $$;
CREATE TRIGGER tidy_name BEFORE INSERT ON customers FOR EACH ROW EXECUTE FUNCTION tidy_name();
CREATE PROCEDURE reprice(factor numeric) LANGUAGE sql AS 'UPDATE products SET price = price * factor';
CREATE AGGREGATE product(numeric) (sfunc = numeric_mul, stype = numeric);
CREATE OPERATOR +% (rightarg = numeric, function = gross);
CREATE RULE keep AS ON DELETE TO archive.products DO INSTEAD NOTHING;
CREATE POLICY priced ON products USING (price > 0);
CREATE PUBLICATION catalogue FOR TABLE products;
CREATE TEXT SEARCH CONFIGURATION shop_english (COPY = english);

SELECT lo_from_bytea(4242, 'a manual');
GRANT SELECT ON LARGE OBJECT 4242 TO PUBLIC;
ANALYZE customers, products;
