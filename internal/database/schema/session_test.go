package schema

import (
	"errors"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestSessionSeesItsOwnChanges(t *testing.T) {
	for _, isolation := range []string{"READ COMMITTED", "SERIALIZABLE"} {
		t.Run(isolation, func(t *testing.T) {
			db := schematest.New(t, testdata(t, "objects.sql"))
			base := shared(t, db.Login(), nil)
			db.Exec("BEGIN ISOLATION LEVEL " + isolation + "; SAVEPOINT start")
			s := session(t, db.Admin, base)
			equal(t, "no change, no new schema", s == base, true)
			for change := range strings.Lines(testdata(t, "changes.sql")) {
				db.Exec(change)
				s = session(t, db.Admin, s)
				sameSchema(t, change, s, afresh(t, db.Admin, s, session))
			}
			equal(t, "no further change", session(t, db.Admin, s) == s, true)
			db.Exec("ROLLBACK TO start")
			sameSchema(t, "rolled back", session(t, db.Admin, s), base)
		})
	}
}

func TestSessionAfterAColumnIsRolledBack(t *testing.T) {
	db := schematest.New(t, "CREATE TABLE t (a int); CREATE VIEW v AS SELECT x FROM t u (x)")
	base := shared(t, db.Login(), nil)
	db.Exec("BEGIN; SAVEPOINT start; ALTER TABLE t ADD b int")
	s := session(t, db.Admin, base)
	mentions(t, s.RelationNamed("public", "v").Definition, "u(x, b)")
	db.Exec("ROLLBACK TO start")
	sameSchema(t, "rolled back", session(t, db.Admin, s), base)
}

func TestViewThatCannotBeDeparsed(t *testing.T) {
	db := schematest.New(t, "CREATE VIEW deep AS SELECT 1"+strings.Repeat("+1", 1500)+"; CREATE VIEW fine AS SELECT 1")
	db.Exec("ALTER ROLE " + db.Name + " SET max_stack_depth = '100kB'")
	conn := db.Login()
	base := shared(t, conn, nil)
	equal(t, "incomplete", []bool{base.RelationNamed("public", "deep").Incomplete, base.RelationNamed("public", "fine").Incomplete}, []bool{true, false})
	exec(t, conn, "BEGIN")
	equal(t, "a session does not try it", session(t, conn, base) == base, true)
}

func TestSessionSeesOnlyItsOwnTemporaryObjects(t *testing.T) {
	db := schematest.New(t, "CREATE TEMP TABLE theirs (a int)")
	conn := db.Login()
	base := shared(t, conn, nil)
	exec(t, conn, "CREATE TEMP TABLE mine (a int); CREATE TEMP VIEW v AS TABLE mine")
	exec(t, conn, "BEGIN READ ONLY")
	var namespace string
	must(t, conn.QueryRow(t.Context(), "SELECT pg_my_temp_schema()::regnamespace::text").Scan(&namespace))
	s := session(t, conn, base)
	var temporary int
	for r := range s.Relations() {
		if r.Temporary {
			temporary++
		}
	}
	equal(t, "temporary relations", temporary, 2)
	mentions(t, s.RelationNamed(namespace, "v").Definition, "FROM mine")
	equal(t, "in the shared schema", base.RelationNamed(namespace, "mine"), nil)
}

func allSettings(t *testing.T, conn *pgx.Conn) string {
	t.Helper()
	result, err := conn.PgConn().Exec(t.Context(), "SHOW ALL").ReadAll()
	must(t, err)
	var settings strings.Builder
	for _, row := range result[0].Rows {
		settings.WriteString(string(row[0]) + "=" + string(row[1]) + "\n")
	}
	return settings.String()
}

func TestSessionIsIndifferentToTheClientsSettings(t *testing.T) {
	db := schematest.New(t, "")
	conn := db.Login()
	base := shared(t, conn, nil)
	exec(t, conn, `CREATE SCHEMA own; CREATE TEMP TABLE pg_class (oid int); CREATE TEMP TABLE pg_locks (); CREATE DOMAIN pg_temp.text AS int;
		CREATE FUNCTION own.never(oid, oid) RETURNS bool RETURN false; CREATE OPERATOR own.= (leftarg = oid, rightarg = oid, function = own.never);
		CREATE FUNCTION own.current_setting(pg_catalog.text) RETURNS int RETURN 1;
		CREATE VIEW own."日本" AS SELECT 'a\b'::pg_catalog.text AS t, '2001-02-03'::date AS d`)
	const sessionLevel = `SET search_path = pg_temp, own, "é'\", pg_catalog; SET standard_conforming_strings = off;
		SET quote_all_identifiers = on; SET DateStyle = 'German'; SET client_encoding = 'LATIN1';`
	const local = "SET LOCAL IntervalStyle = 'iso_8601'; SET LOCAL lock_timeout = '1ms'; SET LOCAL DateStyle = 'SQL, DMY'"

	control := db.Login()
	exec(t, control, "BEGIN;"+sessionLevel+local)
	exec(t, conn, "BEGIN;"+sessionLevel+local)
	view := session(t, conn, base).RelationNamed("own", "日本")
	mentions(t, view.Definition, `'a\b'::text AS t`, "'2001-02-03'::date")
	equal(t, "settings in the transaction", allSettings(t, conn), allSettings(t, control))
	exec(t, control, "COMMIT")
	exec(t, conn, "COMMIT")
	equal(t, "settings after it", allSettings(t, conn), allSettings(t, control))
}

func TestOldSnapshotRevertsNothing(t *testing.T) {
	db := schematest.New(t, testdata(t, "objects.sql"))
	conn, client := db.Login(), db.Superuser()
	base := shared(t, conn, nil)
	exec(t, client, "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	for change := range strings.Lines(testdata(t, "changes.sql")) {
		db.Exec(change)
		base = shared(t, conn, base)
		sameSchema(t, change, session(t, client, base), base)
	}

	// Its own changes to what it cannot see count all the same.
	exec(t, client, `SAVEPOINT before; ALTER TABLE old.fresh RENAME body TO text; ALTER TABLE old.fresh ADD more int;
		DROP TABLE old.heir; CREATE TEMP TABLE mine (a text)`)
	s := session(t, client, base)
	var columns []string
	for _, column := range s.RelationNamed("old", "fresh").Columns {
		columns = append(columns, column.Name)
	}
	equal(t, "columns", columns, []string{"key", "parent", "text", "more"})
	equal(t, "dropped", s.RelationNamed("old", "heir"), nil)
	exec(t, client, "ROLLBACK TO before")
	sameSchema(t, "rolled back", session(t, client, s), base)
}

func TestSessionDoesNotWaitForOthersLocks(t *testing.T) {
	db := schematest.New(t, viewsSQL)
	base, client := shared(t, db.Login(), nil), db.Superuser()
	db.Exec("BEGIN; LOCK b")
	exec(t, client, "BEGIN; ALTER TABLE a RENAME TO c; CREATE VIEW own AS TABLE c")
	s := session(t, client, base)
	mentions(t, s.RelationNamed("public", "own").Definition, "public.c")
	equal(t, "stale", s.RelationNamed("public", "both_").Stale, true)
	db.Exec("COMMIT")
	mentions(t, session(t, client, s).RelationNamed("public", "both_").Definition, "public.c")
}

func TestSessionWithoutAccessKeepsItsTransaction(t *testing.T) {
	db := schematest.New(t, "")
	conn := db.Login()
	base := shared(t, conn, nil)
	db.Exec("REVOKE SELECT ON pg_proc FROM PUBLIC")
	exec(t, conn, "BEGIN")
	before := allSettings(t, conn)
	_, err := Load(t.Context(), Over(conn.PgConn()), base, Options{Session: true})
	equal(t, "refused", errors.Is(err, errNoAccess), true)
	equal(t, "settings", allSettings(t, conn), before)
}
