package schema

import (
	"cmp"
	"fmt"
	"strings"
)

// These statements run with pg_catalog first in search_path, so nothing can shadow their names.
// They are ASCII without backslashes, and so are their results.

func (s *source) idSQL() string { return cmp.Or(s.id, "r.oid") }

func (s *source) objectSQL() string {
	return fmt.Sprintf("(%d + %s::int8)", objectOf(s.class, 0), s.owner)
}

func (s *source) from(condition string) string {
	return fmt.Sprintf(" FROM %s r WHERE (%s) AND %s", s.catalog, cmp.Or(s.where, "true"), condition)
}

func (s *source) listedSQL() string { return s.owner + " = ANY ($1::oid[])" }

func (s *source) changingSQL() string { return cmp.Or(s.changing, s.owner+" >= 16384") }

// versionSQL selects the object and a hash that changes with the row.
func (s *source) versionSQL(index int, condition string) string {
	version := cmp.Or(s.version, fmt.Sprintf("hashtidextended(r.ctid, r.xmin::text::int8 + %d)", int64(index+1)<<32))
	return "SELECT " + s.objectSQL() + ", " + version + s.from(condition)
}

// unionOf joins a query for each source. An empty one is left out.
func unionOf(query func(index int, s *source) string) string {
	var queries []string
	for i := range sources {
		if sql := query(i, &sources[i]); sql != "" {
			queries = append(queries, sql)
		}
	}
	return strings.Join(queries, "\nUNION ALL ")
}

func only(condition bool, sql string) string {
	if !condition {
		return ""
	}
	return sql
}

// digestSQL has, for each lazy class, the query for a digest of the rows of each object in $1 that exists.
var digestSQL = func() (queries [functionClass + 1]string) {
	for _, c := range lazyClasses {
		queries[c] = "SELECT object, bit_xor(version) FROM (" +
			unionOf(func(i int, s *source) string { return only(s.class == c, s.versionSQL(i, s.listedSQL())) }) + ") v(object, version) GROUP BY 1"
	}
	return queries
}()

// These two digest the globals' rows. The second adds the environment.
var (
	namespacesDigestSQL = "SELECT bit_xor(version)" + fromGlobals(true)
	globalsDigestSQL    = "SELECT bit_xor(version), " + environmentSQL + fromGlobals(false)
)

func fromGlobals(resetsPlans bool) string {
	return " FROM (" + unionOf(func(i int, s *source) string {
		return only(s.class >= namespaceClass && s.resetsPlans == resetsPlans, s.versionSQL(i, s.changingSQL()))
	}) + ") v(object, version)"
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

// deparsing says what becomes of a part's texts.
type deparsing uint8

const (
	skippingLocked deparsing = iota
	waitingForLocks
	withoutTexts
)

// replacedSQL leaves out the rows of an old snapshot that others have replaced since, so that each row seen is the one
// that the server itself goes by. A row that is still visible can only have been replaced at or after the snapshot's xmin.
const replacedSQL = ` AND CASE WHEN r.xmax = '0' THEN true ELSE (
	SELECT CASE WHEN ahead < 2147483648 THEN pg_xact_status((oldest + ahead)::text::xid8) END
	FROM (SELECT pg_snapshot_xmin(pg_current_snapshot())::text::int8) s(oldest),
		LATERAL (SELECT (r.xmax::text::int8 - oldest) & 4294967295) a(ahead)
	) IS DISTINCT FROM 'committed' END`

// readSQL selects parts: their keys, and the rest as encoded JSON. condition returns "" for a source that is not read.
func (r *reader) readSQL(how deparsing, condition func(*source) string) string {
	avoidsLocks := false
	sql := unionOf(func(index int, s *source) string {
		where := condition(s)
		if where == "" || s.detail == nil {
			return ""
		}
		texts := "ARRAY[" + s.texts + "]::text[]"
		switch {
		case s.texts == "" || how == withoutTexts:
			texts = "NULL"
		case s.locks && how == skippingLocked:
			avoidsLocks = true
			texts = fmt.Sprintf(`CASE WHEN %s IN (TABLE busy) OR %s IN (SELECT objid FROM blocked WHERE classid = '%s'::regclass)
				THEN NULL ELSE %s END`, s.owner, s.idSQL(), s.catalog, texts)
		}
		record := fmt.Sprintf(`json_build_object('Xmin', r.xmin::text::int8, 'Name', %s, 'Namespace', %s::int8, 'Texts', %s, 'Grants', %s::text,
			'Detail', json_build_object(%s))`, cmp.Or(s.name, "NULL"), cmp.Or(s.namespace, "0"), texts, cmp.Or(s.grants, "NULL"), s.fields)
		return fmt.Sprintf("SELECT %s, %d, %s::int8, %s::int8, %s", s.objectSQL(), index, s.idSQL(), cmp.Or(s.sub, "0"), r.codec.encodeSQL(record)) +
			s.from(where) + only(r.isFrozen, replacedSQL)
	})
	return only(avoidsLocks, busySQL) + sql
}

func (r *reader) builtinsSQL() string {
	return r.readSQL(skippingLocked, func(s *source) string { return only(s.builtin, s.owner+" < 16384") })
}

func (r *reader) globalsSQL() string {
	return r.readSQL(skippingLocked, func(s *source) string { return only(s.class >= namespaceClass, s.changingSQL()) })
}

// usesSQL finds the users' relations, types and functions that some rows depend on. It takes the rows' catalogs and
// OIDs, and returns a row's position from 1 with a class and an OID. It runs under any settings.
// A row type counts as its relation, an array also as its element, and a function also as the row
// that it returns, whose columns an alias list prints.
var usesSQL = qualify(fmt.Sprintf(`SELECT p.n, used.class, used.oid
	FROM ROWS FROM (@unnest($1::@regclass[]), @unnest($2::@oid[])) WITH ORDINALITY p(catalog, id, n)
	JOIN @pg_depend d ON d.classid @= p.catalog::@oid AND d.objid @= p.id AND d.refobjid @>= 16384::@oid,
	LATERAL (SELECT %[1]d, d.refobjid WHERE d.refclassid @= 1259::@oid UNION ALL SELECT %[3]d, d.refobjid WHERE d.refclassid @= 1255::@oid
		UNION ALL SELECT %[1]d, t.typrelid FROM @pg_proc f JOIN @pg_type t ON t.oid @= f.prorettype
		WHERE d.refclassid @= 1255::@oid AND f.oid @= d.refobjid AND t.typrelid @>= 16384::@oid
		UNION ALL SELECT CASE WHEN t.typrelid @= 0::@oid THEN %[2]d ELSE %[1]d END, CASE WHEN t.typrelid @= 0::@oid THEN t.oid ELSE t.typrelid END
		FROM @pg_type t WHERE d.refclassid @= 1247::@oid AND t.oid @>= 16384::@oid
		AND t.oid @= ANY (ARRAY[d.refobjid, (SELECT typelem FROM @pg_type WHERE oid @= d.refobjid)])) used(class, oid)`,
	relationClass, typeClass, functionClass))

// survivorsSQL takes parts as their sources, ids, subs and xmins, and returns the positions of those whose rows may still
// exist. It asks the server's own caches, which are current whatever the snapshot; failing that, whether the row could be
// too new to see.
var survivorsSQL = func() string {
	var cases strings.Builder
	for i := range sources {
		if s := &sources[i]; s.address != noAddress {
			fmt.Fprintf(&cases, " WHEN %d THEN pg_describe_object(%s) IS NOT NULL", i, cmp.Or(s.address, "'"+s.catalog+"'::regclass, k.id, 0"))
		}
	}
	return `SELECT n - 1 FROM unnest($1::int[], $2::oid[], $3::int8[], $4::int8[]) WITH ORDINALITY k(source, id, sub, born, n)
		WHERE CASE source` + cases.String() + ` ELSE (born - pg_snapshot_xmin(pg_current_snapshot())::text::int8) & 4294967295 < 2147483648 END`
}()
