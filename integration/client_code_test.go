package integration

import (
	"testing"
)

const (
	clientCodeFixture = `CREATE TABLE notes (id int, body text); INSERT INTO notes VALUES (1, 'one');
		CREATE FUNCTION note_count() RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT count(*) FROM notes); END';
		CREATE PROCEDURE keep_notes() LANGUAGE sql AS 'UPDATE notes SET id = id'`
	clientCodeTables = "tables: {notes: {columns: {body: pii}}}\n"
	harmlessBlock    = "DO $$BEGIN PERFORM '" + secretMark + "'; END$$"
)

func TestClientCodeDenied(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, clientCodeFixture).serve(t, clientCodeTables+"client_code: deny")
	code := []struct{ sql, construct string }{
		{harmlessBlock, "a DO block"},
		{"CREATE FUNCTION mine() RETURNS text RETURN '" + secretMark + "'", "CREATE FUNCTION"},
		{"CREATE FUNCTION pg_temp.mine() RETURNS text RETURN '" + secretMark + "'", "CREATE FUNCTION"},
		{"ALTER FUNCTION note_count RENAME TO mine_too", "ALTER FUNCTION"},
		{"CREATE TEMP VIEW mine AS SELECT id FROM notes", "CREATE VIEW"},
		{"EXPLAIN ANALYZE CREATE MATERIALIZED VIEW kept AS SELECT 1", "CREATE MATERIALIZED VIEW"},
		{"CREATE SCHEMA own CREATE VIEW mine AS SELECT 1", "CREATE VIEW"},
	}

	eachProtocol(t, func(t *testing.T, proto protocol) {
		unrestricted := p.connect(t, login{protocol: proto, purpose: "contractual"})
		unrestricted.exec("BEGIN")
		for _, s := range code {
			unrestricted.exec(s.sql)
		}
		unrestricted.exec("ROLLBACK")

		for _, purpose := range []string{"analytics", "marketing", ""} {
			c := p.connect(t, login{protocol: proto, purpose: purpose})
			for _, s := range code {
				denial := c.wantDenied(s.sql, "unanalyzable")
				wantContains(t, denial.Message, s.construct)
				wantContains(t, denial.Hint, "client_code")
				wantAbsent(t, errorText(denial), secretMark)
			}
			c.wantRows("SELECT note_count()", "1")
			c.exec("CALL keep_notes()")
			c.exec("CREATE TEMP TABLE scratch (id int PRIMARY KEY DEFAULT 1 CHECK (id > 0))")
			c.exec("CREATE TEMP TABLE ids AS SELECT id FROM notes")
			c.exec("PREPARE ids AS TABLE ids")
			c.wantRows("EXECUTE ids", "1")
			c.exec("DROP FUNCTION IF EXISTS mine")
		}
	})

	t.Run("later statement", func(t *testing.T) {
		c := p.connect(t, login{purpose: "analytics"})
		c.wantDenied("INSERT INTO notes (id) VALUES (2); "+harmlessBlock, "unanalyzable")
		_, err := c.runPipeline("INSERT INTO notes (id) VALUES (2)", harmlessBlock)
		wantDenial(t, err, "unanalyzable")
		c.wantRows("SELECT id FROM notes", "1")
		p.connect(t, login{purpose: "contractual"}).wantDenied("SET consent.purpose = 'analytics'; "+harmlessBlock, "unanalyzable")
	})

	t.Run("prepared under an unrestricted purpose", func(t *testing.T) {
		c := p.connect(t, login{purpose: "contractual"})
		c.prepare("block", harmlessBlock)
		c.wantPrepared("block", "ok")
		c.exec("SET consent.purpose = 'analytics'")
		c.wantPrepared("block", "unanalyzable")
		wantContains(t, c.wantDenied("EXECUTE block", "unanalyzable").Message, "a DO block")
	})

	wantContains(t, p.cli(t, "explain", "--purpose", "analytics", harmlessBlock).stdout, "unanalyzable", "a DO block", "client_code")
	wantContains(t, p.cli(t, "audit", "report").ok(t), "client_code: analyze}")
	wantAbsent(t, p.log(t), secretMark)
}

func TestClientCodeByRule(t *testing.T) {
	t.Parallel()
	rules := func(own string) string {
		return clientCodeTables + "clients:\n- {user: app, application_name: own, purpose: analytics, " + own + "}\n- {user: app, purpose: analytics}\n"
	}
	p := newDatabase(t, clientCodeFixture).serve(t, rules("client_code: deny"))
	own, other := p.connect(t, login{params: map[string]string{"application_name": "own"}}), p.connect(t, login{})
	other.exec(harmlessBlock)
	own.wantDenied(harmlessBlock, "unanalyzable")
	wantContains(t, p.cli(t, "check").ok(t), "escape `client_code: deny`")

	p.reload(t, rules("client_code: analyze")+"client_code: deny")
	other.awaitOutcome(harmlessBlock, "unanalyzable")
	own.exec(harmlessBlock)

	p.reload(t, clientCodeTables+"client_code: deny\nmode: observe")
	other.awaitOutcome(harmlessBlock, "ok")
	eventually(t, "the observed event", func() bool {
		return p.db.superuser(t).value("SELECT count(*) FROM consent.events WHERE event = 'observed' AND reason = 'unanalyzable' AND hint LIKE '%client_code%'") == "1"
	})
	wantAbsent(t, p.cli(t, "check").ok(t), "client_code")

	p.writeConfig(t, clientCodeTables)
	wantContains(t, p.cli(t, "check").ok(t), "note: a restricted purpose may run DO blocks")
}
