package schema

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestCacheEqualsFreshLoad(t *testing.T) {
	db := schematest.New(t, testdata(t, "objects.sql"))
	l, conn, q := newLazy(t, db.Login()), db.Login(), &questions{}
	fresh := whole(t, conn, l.latest())
	l.wantSame("no change", q, fresh)
	first := l.latest()
	for change := range strings.Lines(testdata(t, "changes.sql")) {
		l.update() // now each relation is in a group, and only an invalidation shows its change
		db.Exec(change)
		l.update()
		l.wantSame(change, q, whole(t, conn, fresh))
	}
	mentions(t, first.RelationNamed("public", "moody").Definition, "FROM app.people")
}

func TestOnlyWhatDependsOnAChangeIsOutdated(t *testing.T) {
	db := schematest.New(t, "CREATE TABLE t (a int PRIMARY KEY, b text); CREATE TABLE other (a int); CREATE VIEW v AS TABLE t; CREATE SCHEMA first")
	l := newLazy(t, db.Login())
	for _, step := range []struct {
		sql      string
		outdates bool
	}{
		{"INSERT INTO t VALUES (1); ANALYZE t", false},
		{"TRUNCATE t", false},
		{"REINDEX TABLE t", false},
		{"ALTER TABLE other ADD b int", false},
		{"CREATE TABLE unrelated (a int); CREATE FUNCTION g() RETURNS int RETURN 1", false},
		{`CREATE TEMP TABLE x (a serial PRIMARY KEY, b text CHECK (b > '')); CREATE TYPE pg_temp.e AS ENUM ('a'); CREATE TEMP TABLE heir () INHERITS (t);
			CREATE FUNCTION pg_temp.f(pg_temp.e) RETURNS int RETURN 1; CREATE CAST (pg_temp.e AS int) WITH FUNCTION pg_temp.f`, false},
		{"ALTER TABLE t RENAME TO away; ALTER TABLE away RENAME TO t", true},
		{"GRANT SELECT ON t TO PUBLIC", true},
		{"GRANT UPDATE (a) ON t TO PUBLIC", true},
		{"ALTER TABLE other RENAME TO v2; ALTER TABLE v2 SET SCHEMA first; ALTER TABLE first.v2 RENAME TO v", true},
		{"CREATE FUNCTION first.f() RETURNS int RETURN 1", true},
		{"CREATE ROLE visitor", true},
		{"ALTER ROLE visitor RENAME TO guest", true},
		{"GRANT guest TO " + db.Name, true},
		{"GRANT CREATE ON SCHEMA public TO guest; GRANT USAGE ON SCHEMA first TO guest", true},
	} {
		l.relation("public", "other")
		reads := l.resolve(func(s *Schema) {
			s.RelationNamed("first", "v")
			s.RelationNamed("public", "v")
			s.RelationNamed("public", "t")
			s.FunctionsNamed("first", "f")
		})
		l.update()
		db.Exec(step.sql)
		l.update()
		equal(t, step.sql, !reads.HoldIn(l.latest()), step.outdates)
	}
}

func TestUnusedFactsAreDropped(t *testing.T) {
	db := schematest.New(t, "CREATE TABLE kept (a int); CREATE TABLE passing (a int)")
	l := newLazy(t, db.Login())
	kept := l.resolve(func(s *Schema) { s.RelationNamed("public", "kept") })
	facts, watched := len(l.cache.latest.facts.facts), len(l.cache.watch.objects)

	s := l.latest().Recording()
	s.RelationNamed("public", "passing")
	s.RelationNamed("public", "missing")
	_, err := l.cache.Update(t.Context(), Request{Wanted: s.Reads().Missing().Shared})
	must(t, err)
	s = l.latest().Recording()
	equal(t, "loaded", s.RelationNamed("public", "passing") != nil, true)

	time.Sleep(shortLife)
	l.update()
	equal(t, "facts and watched objects", []int{len(l.cache.latest.facts.facts), len(l.cache.watch.objects)}, []int{facts, watched})
	equal(t, "what holds", []bool{kept.HoldIn(l.latest()), s.Reads().HoldIn(l.latest())}, []bool{true, false})
}

func TestChangesAmongManyGroups(t *testing.T) {
	const tables = 3*groupSize + 5
	db := schematest.New(t, fmt.Sprintf("DO $$BEGIN FOR i IN 1..%d LOOP EXECUTE format('CREATE TABLE t%%s (a int)', i); END LOOP; END$$", tables))
	l := newLazy(t, db.Login())
	columns := func() (total int) {
		l.resolve(func(s *Schema) {
			total = 0
			for i := range tables {
				if r := s.RelationNamed("public", fmt.Sprint("t", i+1)); r != nil {
					total += len(r.Columns)
				}
			}
		})
		return total
	}
	for i := range 6 {
		equal(t, "columns", columns(), tables+i)
		if l.update(); i == 3 { // a new connection has none of the statements
			must(t, l.cache.Connect(t.Context(), db.Login().PgConn()))
		}
		db.Exec(fmt.Sprintf("ALTER TABLE t%d ADD b int", 1+i*tables/6))
		l.update()
	}
	equal(t, "groups", len(l.cache.watch.groups), 4)
}

func TestOwnerOfAFunctionIsRenamed(t *testing.T) {
	db := schematest.New(t, "CREATE ROLE maker; CREATE FUNCTION f() RETURNS int SECURITY DEFINER RETURN 1; ALTER FUNCTION f OWNER TO maker")
	l := newLazy(t, db.Login())
	l.resolve(func(s *Schema) { s.FunctionsNamed("public", "f") })
	db.Exec("ALTER ROLE maker RENAME TO author")
	l.update()
	equal(t, "owner", l.latest().FunctionsNamed("public", "f")[0].Owner, "author")
}

const viewsSQL = "CREATE TABLE a (x int); CREATE TABLE b (y int); CREATE VIEW both_ AS SELECT x, y FROM a, b"

// intercept has before see each of the cache's statements, and return the one to send.
func (l *lazy) intercept(before func(sql string) string) {
	query := l.cache.query
	l.cache.query = func(ctx context.Context, sql string, parameters ...[]byte) ([][][]byte, error) {
		return query(ctx, before(sql), parameters...)
	}
}

func TestLockedObjectsDoNotHoldUpTheRest(t *testing.T) {
	for _, late := range []bool{false, true} {
		t.Run(fmt.Sprint("lock taken during the load: ", late), func(t *testing.T) {
			db := schematest.New(t, viewsSQL)
			l, locker := newLazy(t, db.Login()), db.Superuser()
			l.relation("public", "both_")
			db.Exec("ALTER TABLE a RENAME TO c; CREATE VIEW added AS TABLE b; CREATE VIEW free AS TABLE c")
			exec(t, locker, "BEGIN; LOCK b")
			if late { // it stands for a lock that is taken just after pg_locks was read
				l.intercept(func(sql string) string { return strings.ReplaceAll(sql, "'AccessExclusiveLock'", "''") })
			}
			mentions(t, l.relation("public", "free").Definition, "public.c")
			equal(t, "incomplete", []bool{l.relation("public", "both_").Incomplete, l.relation("public", "added").Incomplete}, []bool{true, true})
			equal(t, "locked", len(l.resolve(func(s *Schema) { s.RelationNamed("public", "added") }).Locked()), 1)
			equal(t, "no progress, no change", l.update(), false)

			exec(t, locker, "ROLLBACK")
			l.update()
			l.wantSame("the lock", &questions{}, whole(t, db.Login(), l.latest()))
		})
	}
}

func TestRenameDuringTheLoad(t *testing.T) {
	db := schematest.New(t, "CREATE TABLE a (x int); CREATE VIEW v AS TABLE a")
	l := newLazy(t, db.Login())
	// The view is deparsed while its table has a name that no snapshot ever shows.
	renames := []string{"ALTER TABLE a RENAME TO b", "ALTER TABLE b RENAME TO a"}
	l.intercept(func(sql string) string {
		if len(renames) == 2 && strings.Contains(sql, "pg_get_viewdef(r.") || len(renames) == 1 && sql == "COMMIT" {
			db.Exec(renames[0])
			renames = renames[1:]
		}
		return sql
	})
	mentions(t, l.relation("public", "v").Definition, "public.b")
	l.update()
	mentions(t, l.relation("public", "v").Definition, "public.a")
}

func TestServerEncodings(t *testing.T) {
	for encoding, want := range map[string]string{"LATIN1": "é\u0081", "WIN1252": "é\ufffd", "SQL_ASCII": "\ufffd\ufffd"} {
		t.Run(encoding, func(t *testing.T) {
			db := schematest.NewEncoded(t, encoding, `DO $$ BEGIN EXECUTE format('CREATE TABLE %I ()', E'\xe9\x81'); END $$`)
			l := newLazy(t, db.Login())
			s := whole(t, db.Login(), l.latest())
			equal(t, "found", []bool{s.Encoding() == encoding, s.RelationNamed("public", want) != nil, l.relation("public", want) != nil}, []bool{true, true, true})
			equal(t, "a name that the server cannot spell", l.relation("public", "日本"), nil)
		})
	}
}
