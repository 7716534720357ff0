package schema

import (
	"context"
	"fmt"
)

const outlineSQL = `(SELECT json_agg(json_build_object('OID', c.oid::int8, 'Namespace', n.nspname, 'Name', c.relname, 'Kind', c.relkind::int,
	'Extension', (SELECT max(extname::text) FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid
		WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.refclassid = 'pg_extension'::regclass AND d.deptype = 'e'),
	'Columns', ARRAY(SELECT json_build_object('Name', attname, 'TypeName', format_type(atttypid, atttypmod)) FROM pg_attribute
		WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)))
	FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid >= 16384 AND c.relkind IN ('r', 'p', 'f') AND c.relpersistence <> 't')`

// OutlineTables lists the users' tables with only their names, kinds, extensions, and columns' names and types.
// That is many times quicker than reading them. The connection's search_path must be pg_catalog.
func (s *Schema) OutlineTables(ctx context.Context, query Querier) (tables []*Relation, err error) {
	if err := (&reader{query: query, codec: codec(s.Encoding())}).json(ctx, &tables, "coalesce("+outlineSQL+", '[]')"); err != nil {
		return nil, fmt.Errorf("list the tables: %w", err)
	}
	return tables, nil
}
