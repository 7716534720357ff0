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
			l, q := newLazy(t, db.Login()), &questions{}
			start := whole(t, db.Login(), l.latest())
			l.wantSame("no change", q, start)
			db.Exec("BEGIN ISOLATION LEVEL " + isolation + "; SAVEPOINT start")
			l.survey(db.Admin)
			equal(t, "no change, no overlay", l.overlay.IsEmpty(), true)
			for change := range strings.Lines(testdata(t, "changes.sql")) {
				db.Exec(change)
				l.survey(db.Admin)
				fresh, err := Load(t.Context(), Over(db.Admin.PgConn()), start)
				must(t, err)
				l.wantSame(change, q, fresh)
			}
			db.Exec("ROLLBACK TO start")
			l.survey(db.Admin)
			l.wantSame("the rollback", q, start)
		})
	}
}

// Each change is the first of its transaction, so no earlier one has put anything in doubt.
func TestSessionSeesEachChangeByItself(t *testing.T) {
	db := schematest.New(t, testdata(t, "objects.sql"))
	l, q := newLazy(t, db.Login()), &questions{}
	for change := range strings.Lines(testdata(t, "changes.sql")) {
		client := db.Superuser()
		exec(t, client, "BEGIN;"+change)
		l.update()
		l.survey(client)
		fresh, err := Load(t.Context(), Over(client.PgConn()), l.cache.Latest())
		must(t, err)
		l.wantSame(change, q, fresh)
		exec(t, client, "COMMIT")
		must(t, client.Close(t.Context()))
	}
}

func TestSessionAfterAColumnIsRolledBack(t *testing.T) {
	db := schematest.New(t, "CREATE TABLE t (a int); CREATE VIEW v AS SELECT x FROM t u (x)")
	l := newLazy(t, db.Login())
	before := l.relation("public", "v")
	db.Exec("BEGIN; SAVEPOINT start; ALTER TABLE t ADD b int")
	l.survey(db.Admin)
	mentions(t, l.relation("public", "v").Definition, "u(x, b)")
	db.Exec("ROLLBACK TO start")
	l.survey(db.Admin)
	equal(t, "rolled back", l.relation("public", "v") == before, true)
}

func TestViewThatCannotBeDeparsed(t *testing.T) {
	db := schematest.New(t, "CREATE TABLE t (); CREATE VIEW deep AS SELECT 1"+strings.Repeat("+1", 1500)+" FROM t; CREATE VIEW fine AS SELECT 1; GRANT ALL ON t TO PUBLIC")
	db.Exec("ALTER ROLE " + db.Name + " SET max_stack_depth = '100kB'")
	l, client := newLazy(t, db.Login()), db.Login()
	fresh := whole(t, client, l.latest())
	equal(t, "incomplete", []bool{l.relation("public", "deep").Incomplete, l.relation("public", "fine").Incomplete}, []bool{true, false})
	equal(t, "in a whole schema", []bool{fresh.RelationNamed("public", "deep").Incomplete, fresh.RelationNamed("public", "fine").Incomplete}, []bool{true, false})
	exec(t, client, "BEGIN; TRUNCATE t")
	l.survey(client)
	equal(t, "a session does not try it", l.relation("public", "deep").Incomplete, true)
}

func TestSessionSeesOnlyItsOwnTemporaryObjects(t *testing.T) {
	db := schematest.New(t, "CREATE TABLE parent (a int); CREATE TEMP TABLE theirs () INHERITS (parent)")
	db.Exec("ALTER TABLE parent OWNER TO " + db.Name)
	l, client := newLazy(t, db.Login()), db.Login()
	exec(t, client, `CREATE TEMP TABLE mine (PRIMARY KEY (a)) INHERITS (parent); CREATE TEMP VIEW v AS SELECT a FROM mine JOIN parent USING (a);
		CREATE TEMP TABLE refers (a int REFERENCES mine); CREATE TYPE pg_temp.e AS ENUM ('a'); CREATE FUNCTION pg_temp.f(pg_temp.e) RETURNS int RETURN 1;
		CREATE CAST (pg_temp.e AS int) WITH FUNCTION pg_temp.f`)
	exec(t, client, "BEGIN READ ONLY")
	l.survey(client)
	namespace := l.overlay.namespace.Name
	mine, parent := l.relation(namespace, "mine"), l.relation("public", "parent")
	mentions(t, l.relation(namespace, "v").Definition, "mine", "public.parent")
	equal(t, "index", l.relation(namespace, "mine_pkey").Indexed, mine.OID)
	var counts []int
	l.resolve(func(s *Schema) {
		counts = []int{
			len(s.TemporaryRelations()), len(s.TemporaryTypes()), len(s.FunctionsNamed(namespace, "f")), len(s.UserCasts()), len(s.Referrers(mine.OID)),
			len(s.Children(parent.OID)), len(s.Committed().Children(parent.OID)), len(s.Committed().UserCasts()),
		}
	})
	equal(t, "counts", counts, []int{3, 8, 1, 1, 1, 1, 0, 0})

	exec(t, client, "COMMIT; BEGIN")
	db.Exec("ALTER TABLE parent RENAME TO elder")
	l.update()
	mentions(t, l.relation(namespace, "v").Definition, "public.elder")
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
	l, conn := newLazy(t, db.Login()), db.Login()
	const objects = `CREATE SCHEMA own; CREATE TEMP TABLE pg_class (oid int); CREATE TEMP TABLE pg_locks (); CREATE TEMP TABLE pg_depend ();
		CREATE DOMAIN pg_temp.text AS int; CREATE DOMAIN pg_temp.int8 AS bool;
		CREATE FUNCTION own.never(oid, oid) RETURNS bool RETURN false; CREATE OPERATOR own.= (leftarg = oid, rightarg = oid, function = own.never);
		CREATE FUNCTION own.current_setting(pg_catalog.text) RETURNS int RETURN 1;
		CREATE VIEW own."日本" AS SELECT 'a\b'::pg_catalog.text AS t, '2001-02-03'::date AS d;`
	const sessionLevel = `SET search_path = pg_temp, own, "é'\", pg_catalog; SET standard_conforming_strings = off;
		SET quote_all_identifiers = on; SET DateStyle = 'German'; SET client_encoding = 'LATIN1';`
	const local = "SET LOCAL IntervalStyle = 'iso_8601'; SET LOCAL lock_timeout = '1ms'; SET LOCAL DateStyle = 'SQL, DMY'"

	control := db.Login()
	exec(t, control, "BEGIN;"+sessionLevel+local)
	exec(t, conn, "BEGIN;"+objects+sessionLevel+local)
	l.survey(conn)
	mentions(t, l.relation("own", "日本").Definition, `'a\b'::text AS t`, "'2001-02-03'::date")
	equal(t, "settings in the transaction", allSettings(t, conn), allSettings(t, control))
	exec(t, control, "COMMIT")
	exec(t, conn, "COMMIT")
	equal(t, "settings after it", allSettings(t, conn), allSettings(t, control))
}

func TestOldSnapshotRevertsNothing(t *testing.T) {
	db := schematest.New(t, testdata(t, "objects.sql"))
	l, conn, client, q := newLazy(t, db.Login()), db.Login(), db.Superuser(), &questions{}
	exec(t, client, "BEGIN ISOLATION LEVEL REPEATABLE READ; CREATE TEMP TABLE mine (a text)")
	for change := range strings.Lines(testdata(t, "changes.sql")) {
		db.Exec(change)
		l.update()
		l.survey(client)
		l.wantSame(change, q, whole(t, conn, l.cache.Latest()))
	}

	// Its own changes to what it cannot see count all the same.
	exec(t, client, "SAVEPOINT before; ALTER TABLE old.fresh RENAME body TO text; ALTER TABLE old.fresh ADD more int; DROP TABLE old.heir")
	l.survey(client)
	var columns []string
	for _, column := range l.relation("old", "fresh").Columns {
		columns = append(columns, column.Name)
	}
	equal(t, "columns", columns, []string{"key", "parent", "text", "more"})
	equal(t, "dropped", l.relation("old", "heir"), nil)
	exec(t, client, "ROLLBACK TO before")
	l.survey(client)
	l.wantSame("the rollback", q, whole(t, conn, l.cache.Latest()))
}

func TestSessionDoesNotWaitForOthersLocks(t *testing.T) {
	db := schematest.New(t, viewsSQL)
	l, client := newLazy(t, db.Login()), db.Superuser()
	l.relation("public", "both_")
	db.Exec("BEGIN; LOCK b")
	exec(t, client, "BEGIN; ALTER TABLE a RENAME TO c; CREATE VIEW own AS TABLE c")
	l.survey(client)
	mentions(t, l.relation("public", "own").Definition, "public.c")
	equal(t, "incomplete", l.relation("public", "both_").Incomplete, true)
	db.Exec("COMMIT")
	l.survey(client)
	mentions(t, l.relation("public", "both_").Definition, "public.c")
}

func TestSessionAloneTakesNoSharedFact(t *testing.T) {
	db := schematest.New(t, testdata(t, "objects.sql"))
	l, client, q := newLazy(t, db.Login()), db.Login(), &questions{}
	l.wantSame("no change", q, whole(t, client, l.latest()))
	db.Exec(strings.ReplaceAll(strings.Split(testdata(t, "changes.sql"), "\nDROP POLICY")[0], "\n", ";"))
	var err error
	l.session.Send = Over(client.PgConn()).Sender(t.Context())
	exec(t, client, "BEGIN")
	l.overlay, err = l.session.Alone(t.Context(), l.cache.Latest(), Client{})
	must(t, err)
	before := l.cache.Latest()
	l.wantSame("changes that the cache has not seen", q, whole(t, db.Login(), before))
	equal(t, "the cache is left alone", l.cache.Latest().IsVersionOf(before), true)

	exec(t, client, "COMMIT; BEGIN ISOLATION LEVEL REPEATABLE READ")
	_, err = l.session.Alone(t.Context(), l.cache.Latest(), Client{})
	equal(t, "with an old snapshot", errors.Is(err, errOldSnapshot), true)
}

func TestSessionWithoutAccessKeepsItsTransaction(t *testing.T) {
	db := schematest.New(t, "")
	l, conn := newLazy(t, db.Login()), db.Login()
	db.Exec("REVOKE SELECT ON pg_proc FROM PUBLIC")
	exec(t, conn, "BEGIN")
	before := allSettings(t, conn)
	_, err := (&SessionReader{Send: Over(conn.PgConn()).Sender(t.Context())}).Survey(t.Context(), l.latest(), Client{Role: db.Name})
	equal(t, "refused", errors.Is(err, errNoAccess), true)
	equal(t, "settings", allSettings(t, conn), before)
}
