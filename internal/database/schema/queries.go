package schema

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// These statements run with pg_catalog first in search_path, so nothing can shadow their names.
// They are ASCII without backslashes, and so are their results.

// view is what a connection's statements are to see of the catalogs.
type view struct {
	session bool // its own temporary objects too
	// frozen is set where the transaction reads an old snapshot. Rows that others have replaced since
	// are left out, so that each row seen is the one that the server itself goes by.
	frozen bool
}

func (s *source) idSQL() string { return cmp.Or(s.id, "r.oid") }

// selectKey selects a partKey and its version.
func (s *source) selectKey(index int) string {
	return fmt.Sprintf(`SELECT %s AS object, %d AS source, %s::int8 AS id, %s::int8 AS sub,
		hashtidextended(r.ctid, r.xmin::text::int8 + %d) AS version`,
		s.object, index, s.idSQL(), cmp.Or(s.sub, "0"), int64(index+1)<<32)
}

func (s *source) from(v view, condition string) string {
	sql := fmt.Sprintf(" FROM %s r WHERE (%s) AND %s", s.catalog, cmp.Or(s.where, "true"), condition)
	if v.frozen {
		// A row that is still visible can only have been replaced at or after the snapshot's xmin.
		sql += ` AND CASE WHEN r.xmax = '0' THEN true ELSE (
			SELECT CASE WHEN ahead < 2147483648 THEN pg_xact_status((oldest + ahead)::text::xid8) END
			FROM (SELECT pg_snapshot_xmin(pg_current_snapshot())::text::int8) s(oldest),
				LATERAL (SELECT (r.xmax::text::int8 - oldest) & 4294967295) a(ahead)
			) IS DISTINCT FROM 'committed' END`
	}
	return sql
}

// versionsSQL is a WITH clause whose relation "listed" has the key and version of every part that can change.
func (v view) versionsSQL() string {
	temporary := "nspname ~ '^pg_(toast_)?temp_'"
	if v.session {
		temporary = "pg_is_other_temp_schema(oid)"
	}
	branches := make([]string, len(sources))
	for i := range sources {
		s := &sources[i]
		condition := cmp.Or(s.changing, s.idSQL()+" >= 16384")
		branches[i] = s.selectKey(i) + s.from(v, condition)
	}
	inHidden := func(c class, catalog, column string) string {
		return fmt.Sprintf("SELECT %s FROM %s WHERE oid >= 16384 AND %s IN (TABLE hidden_namespace)", of(c, "oid"), catalog, column)
	}
	return fmt.Sprintf(`WITH hidden_namespace AS (SELECT oid FROM pg_namespace WHERE %s),
		hidden_type AS (SELECT oid FROM pg_type WHERE oid >= 16384 AND typnamespace IN (TABLE hidden_namespace)),
		hidden(object) AS MATERIALIZED (%s),
		listed AS (SELECT * FROM (%s) p WHERE NOT EXISTS (SELECT FROM hidden h WHERE h.object = p.object))`,
		temporary, unionAll(
			"SELECT "+of(namespaceClass, "oid")+" FROM hidden_namespace",
			"SELECT "+of(typeClass, "oid")+" FROM hidden_type",
			"SELECT "+of(castClass, "oid")+" FROM pg_cast WHERE oid >= 16384 AND (castsource IN (TABLE hidden_type) OR casttarget IN (TABLE hidden_type))",
			inHidden(relationClass, "pg_class", "relnamespace"),
			inHidden(functionClass, "pg_proc", "pronamespace"),
			inHidden(operatorClass, "pg_operator", "oprnamespace"),
			inHidden(nameClass, "pg_collation", "collnamespace"),
			inHidden(nameClass, "pg_opclass", "opcnamespace"),
			inHidden(nameClass, "pg_ts_config", "cfgnamespace"),
			inHidden(nameClass, "pg_ts_dict", "dictnamespace"),
		), unionAll(branches...))
}

// environmentSQL digests what changes no object, but may change what a name resolves to or who may read it.
const environmentSQL = `concat_ws(' ', extract(epoch FROM pg_conf_load_time()), extract(epoch FROM pg_postmaster_start_time()),
	(SELECT bit_xor(hashtextextended(ROW(oid, rolname, rolsuper, rolinherit, rolbypassrls)::text, 0)) FROM pg_roles),
	(SELECT bit_xor(hashtextextended(m::text, 0)) FROM pg_auth_members m),
	(SELECT bit_xor(hashtextextended(ROW(oid, relacl)::text, 0)) FROM pg_class WHERE oid < 16384),
	(SELECT hashtextextended(ROW(oid, datname, datdba, datacl)::text, 0) FROM pg_database WHERE datname = current_database()))`

var fingerprintSQL = view{}.versionsSQL() + " SELECT concat_ws(' ', bit_xor(version), " + environmentSQL + ") FROM listed"

// listSQL gives a row for each bucket that differs from s: its number, and its parts' keys and versions.
func (v view) listSQL(s *Schema) string {
	digests := make([]int64, bucketCount)
	for i, b := range s.buckets {
		if b != nil {
			digests[i] = b.digest
		}
	}
	return fmt.Sprintf(`%s, moved AS MATERIALIZED (
			SELECT n - 1 AS bucket FROM unnest(%s::int8[]) WITH ORDINALITY known(digest, n)
			LEFT JOIN (SELECT object %% %[3]d, bit_xor(version) FROM listed GROUP BY 1) live(bucket, digest) ON live.bucket = n - 1
			WHERE known.digest <> coalesce(live.digest, 0))
		SELECT bucket, parts FROM moved LEFT JOIN (
			SELECT object %% %[3]d, string_agg(concat_ws(' ', object, source, id, sub, version), ',') FROM listed
			WHERE object %% %[3]d IN (TABLE moved) GROUP BY 1) found(bucket, parts) USING (bucket)`,
		v.versionsSQL(), arrayOf(digests), bucketCount)
}

// busySQL finds the relations that this backend would have to wait for: another holds or awaits the one lock
// that blocks readers, and this one has no lock with which to pass the queue.
const busySQL = `WITH held AS MATERIALIZED (
		SELECT relation, mode, pid FROM pg_locks WHERE locktype = 'relation'
		AND database = (SELECT max(oid) FROM pg_database WHERE datname = current_database())),
	busy AS MATERIALIZED (SELECT relation FROM held WHERE mode = 'AccessExclusiveLock'
		EXCEPT SELECT relation FROM held WHERE pid = pg_backend_pid()),
	blocked AS MATERIALIZED (SELECT classid, objid FROM pg_depend
		WHERE refclassid = 'pg_class'::regclass AND refobjid = ANY (ARRAY(TABLE busy))) `

// readSQL selects the parts of one source that meet a condition: key, version, and the rest as encoded JSON.
// Texts is null for a part that was not deparsed.
func (v view) readSQL(index int, condition string, deparse bool, c codec) string {
	s := &sources[index]
	texts := "ARRAY[" + s.texts + "]::text[]"
	switch {
	case s.texts == "" || !deparse:
		texts = "NULL"
	case s.locks:
		texts = fmt.Sprintf(`CASE WHEN %s - %d IN (SELECT relation::int8 FROM busy)
			OR %s IN (SELECT objid FROM blocked WHERE classid = '%s'::regclass) THEN NULL ELSE %s END`,
			s.object, objectOf(relationClass, 0), s.idSQL(), s.catalog, texts)
	}
	record := fmt.Sprintf(`json_build_object('Xmin', r.xmin::text::int8, 'Name', %s, 'Namespace', %s::int8, 'Texts', %s,
		'Detail', json_build_object(%s))`,
		cmp.Or(s.name, "NULL"), cmp.Or(s.namespace, "0"), texts, s.fields)
	return s.selectKey(index) + ", " + c.encodeSQL(record) + s.from(v, condition)
}

// survivorsSQL returns the positions of those keys of known whose rows may still exist. It asks the server's own
// caches, which are current whatever the snapshot; failing that, whether the row could be too new to see.
func survivorsSQL(known *Schema, keys []partKey) string {
	var indexes, ids, subs, xmins []int64
	for _, key := range keys {
		indexes, ids, subs = append(indexes, int64(key.source)), append(ids, int64(key.id)), append(subs, key.sub)
		xmins = append(xmins, int64(known.part(key).Xmin))
	}
	var cases strings.Builder
	for i := range sources {
		if s := &sources[i]; s.address != noAddress {
			fmt.Fprintf(&cases, " WHEN %d THEN pg_describe_object(%s) IS NOT NULL", i, cmp.Or(s.address, "'"+s.catalog+"'::regclass, k.id, 0"))
		}
	}
	return fmt.Sprintf(`SELECT n - 1 FROM unnest(%s::int[], %s::oid[], %s::int[], %s::int8[]) WITH ORDINALITY k(source, id, sub, born, n)
		WHERE CASE source%s ELSE (born - pg_snapshot_xmin(pg_current_snapshot())::text::int8) & 4294967295 < 2147483648 END`,
		arrayOf(indexes), arrayOf(ids), arrayOf(subs), arrayOf(xmins), &cases)
}

func unionAll(queries ...string) string { return strings.Join(queries, "\nUNION ALL ") }

func arrayOf(numbers []int64) string {
	text := []byte("'{")
	for i, n := range numbers {
		if i > 0 {
			text = append(text, ',')
		}
		text = strconv.AppendInt(text, n, 10)
	}
	return string(append(text, "}'"...))
}
