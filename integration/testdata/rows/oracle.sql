-- Run by a superuser in the copy only. It says whose each row is without the proxy's help.

-- Rows cannot be deleted from a materialized view, so a table takes its place.
ALTER MATERIALIZED VIEW mailing RENAME TO mailing_original;
CREATE TABLE mailing AS TABLE mailing_original;
GRANT SELECT ON mailing TO PUBLIC;
CREATE OR REPLACE VIEW mailing_names AS SELECT id, name FROM mailing;

CREATE SCHEMA oracle;
GRANT USAGE ON SCHEMA oracle TO PUBLIC;

-- A line for each person whom a row is about; the subject is NULL where a chain ends at nobody.
CREATE TABLE oracle.people (label, relation, place, subject) AS
SELECT 'customers', tableoid, ctid, email FROM customers
UNION ALL SELECT 'orders', o.tableoid, o.ctid, c.email FROM orders o LEFT JOIN customers c ON c.id = o.customer_id
UNION ALL SELECT 'items', i.tableoid, i.ctid, c.email
  FROM items i LEFT JOIN orders o ON o.id = i.order_id LEFT JOIN customers c ON c.id = o.customer_id
UNION ALL SELECT 'parcels', p.tableoid, p.ctid, c.email
  FROM parcels p LEFT JOIN items i ON i.parcel_id = p.id LEFT JOIN orders o ON o.id = i.order_id LEFT JOIN customers c ON c.id = o.customer_id
UNION ALL SELECT 'addresses', a.tableoid, a.ctid, c.email FROM addresses a LEFT JOIN customers c ON c.address_id = a.id
UNION ALL SELECT 'geocodes', g.tableoid, g.ctid, c.email
  FROM geocodes g LEFT JOIN addresses a ON a.id = g.address_id LEFT JOIN customers c ON c.address_id = a.id
UNION ALL SELECT 'members', tableoid, ctid, login::text FROM members
UNION ALL SELECT 'accounts', tableoid, ctid, id::text FROM accounts
UNION ALL SELECT 'devices', tableoid, ctid, holder::text FROM devices
UNION ALL SELECT 'readings', r.tableoid, r.ctid, d.holder::text FROM readings r LEFT JOIN devices d ON d.id = r.device_id
UNION ALL SELECT 'events', tableoid, ctid, email FROM events
UNION ALL SELECT 'contacts', tableoid, ctid, email FROM contacts
UNION ALL SELECT 'active', tableoid, ctid, subject_id FROM active
UNION ALL SELECT 'mailing', tableoid, ctid, email FROM mailing
UNION ALL SELECT 'old_customers', tableoid, ctid, email FROM "Old Shop".customers
UNION ALL SELECT 'mail_list', tableoid, ctid, "E-Mail" FROM "Old Shop"."Mail ""List""";

-- Deletes from the labelled tables each row that is about anyone but the given people. The caller rolls back.
CREATE FUNCTION oracle.prune(labels text[], visible text[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET session_replication_role = replica AS $$
DECLARE
  target regclass;
  places tid[];
BEGIN
  IF NOT labels <@ ARRAY(SELECT DISTINCT label FROM oracle.people) THEN
    RAISE 'unknown table among %', labels;
  END IF;
  FOR target, places IN
    SELECT relation, array_agg(place) FROM oracle.people
    WHERE label = ANY (labels) AND (subject = ANY (visible)) IS NOT TRUE GROUP BY relation
  LOOP
    EXECUTE format('DELETE FROM ONLY %s WHERE ctid = ANY ($1)', target) USING places;
  END LOOP;
END
$$;
