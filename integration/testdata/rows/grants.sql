-- rows_clerk owns nothing, and may read and write by column only: every column but customers.notes and orders.memo.
GRANT USAGE ON SCHEMA "Old Shop" TO rows_clerk;
DO $$
DECLARE
  relation regclass;
  columns text;
BEGIN
  FOR relation, columns IN
    SELECT c.oid, string_agg(quote_ident(a.attname), ', ')
    FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid
    WHERE c.relnamespace::regnamespace::text IN ('public', '"Old Shop"') AND c.relkind IN ('r', 'p', 'v', 'm')
      AND a.attnum > 0 AND NOT a.attisdropped AND a.attname NOT IN ('notes', 'memo')
    GROUP BY c.oid
  LOOP
    EXECUTE format('GRANT SELECT (%1$s), INSERT (%1$s), UPDATE (%1$s), DELETE ON %2$s TO rows_clerk', columns, relation);
  END LOOP;
END
$$;

-- Every row of every table, for a role that could not read them all itself.
CREATE FUNCTION every_row() RETURNS SETOF text LANGUAGE sql SECURITY DEFINER
BEGIN ATOMIC
  SELECT t.tableoid::regclass::text || t::text FROM products t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM addresses t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM geocodes t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM customers t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM orders t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM parcels t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM items t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM members t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM accounts t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM devices t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM readings t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM events t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM contacts t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM active t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM "Old Shop".customers t
  UNION ALL SELECT t.tableoid::regclass::text || t::text FROM "Old Shop"."Mail ""List""" t;
END;
