-- Run after ../rows/oracle.sql. It is `without_consent: mask` for ../rows/policy.yaml, whose protected columns are all nullable.
-- Each array holds the people whose consents cover the columns of one scope. The caller rolls back.
CREATE FUNCTION oracle.blank(email text[], phone text[], analytics text[], other text[], always_blank text[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET session_replication_role = replica AS $$
BEGIN
  EXECUTE (SELECT 'WITH ' || string_agg(format('u%s AS (UPDATE ONLY %s t SET %s FROM (%s) p WHERE t.ctid = p.place)',
             relation::int8, relation::regclass, assignments,
             format('SELECT place, array_agg(subject) AS subjects FROM oracle.people WHERE relation = %s GROUP BY 1', relation)), ', ') || ' SELECT'
    FROM (
      SELECT relation, string_agg(format('%I = CASE WHEN p.subjects <@ $%s THEN t.%1$I END', attname, CASE label || '.' || attname
        WHEN 'customers.email' THEN 1 WHEN 'customers.phone' THEN 2 WHEN 'customers.age' THEN 3 WHEN 'orders.qty' THEN 3 ELSE 4 END), ', ') AS assignments
      FROM oracle.protected WHERE label || '.' || attname <> ALL (always_blank) GROUP BY relation) tables)
  USING email, phone, analytics, other;
END
$$;

CREATE TABLE oracle.protected AS
SELECT DISTINCT label, relation, attname FROM oracle.people JOIN pg_attribute ON attrelid = relation
WHERE attnum > 0 AND NOT attisdropped AND attname !~ '^(id|Id|tier|status|year|(address|referrer|customer|order|product|parcel|device)_id)$';
