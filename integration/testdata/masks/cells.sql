-- every_cell() lists what is stored, as table|id|column|value, for a role that could not read it all itself.
DO $$
BEGIN
  EXECUTE (
    SELECT format('CREATE FUNCTION every_cell() RETURNS SETOF text LANGUAGE sql SECURITY DEFINER AS %L', format(
      $q$SELECT format('%%s|%%s|%%s|%%s', name, coalesce(cells -> 'id', cells -> 'Id'), lower(key), value)
         FROM (%s) stored (name, cells), jsonb_each(cells)$q$,
      string_agg(format('SELECT %L, to_jsonb(stored.*) FROM ONLY %1$s stored', oid::regclass), ' UNION ALL ')))
    FROM pg_class WHERE relkind = 'r' AND relnamespace::regnamespace::text IN ('public', '"Old Shop"'));
END
$$;
