package integration

import (
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	trackerFixture = `
		CREATE TABLE users (id int PRIMARY KEY, login text, email text, hash text, visits int NOT NULL DEFAULT 0);
		INSERT INTO users VALUES (1, 'a', 'ann', 'hash-a'), (2, 'b', 'bob', 'hash-b');
		CREATE TABLE sessions (id int NOT NULL, token text); INSERT INTO sessions VALUES (1, 'token-1');
		CREATE TABLE diagnoses (id int, finding text); INSERT INTO diagnoses VALUES (1, '` + secretMark + `');
		CREATE FUNCTION hash_of(who text) RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT hash FROM users WHERE login = who); END';
		CREATE FUNCTION stash() RETURNS void LANGUAGE plpgsql AS $$BEGIN
			EXECUTE 'CREATE TEMP TABLE stashed AS SELECT email, hash FROM users';
			EXECUTE 'PREPARE planted AS SELECT hash FROM users';
		END$$;
		CREATE FUNCTION dynamic() RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE 'SELECT 1'; END$$`
	trackerTables = `tables:
  users: {subject: email, columns: {email: pii, hash: confidential}}
  sessions: {columns: {token: confidential}}
  diagnoses: {columns: {finding: phi}}
`
	// Its entries start on line 9.
	trackerConfig = trackerTables + `clients:
- user: app
  purpose: analytics
  statements:
  - {like: 'SELECT hash FROM users WHERE lower(login) IN (?)', purpose: security}
  - {like: 'SELECT hash_of(?)', purpose: security}
  - {like: 'SELECT stash()', purpose: security}
  - {like: 'SELECT dynamic()', purpose: security}
  - {like: 'CREATE TEMP TABLE kept AS SELECT hash FROM users', purpose: security}
  - {like: 'UPDATE users SET visits = ? WHERE id = ?', purpose: security}
  - {tables: [sessions], purpose: security}
  - {tag: {job: "Newsletter*"}, purpose: marketing}
  allow: [contractual]
`
	hashOfAnn     = "SELECT hash FROM users WHERE lower(login) IN ('a')"
	bothHashes    = "SELECT hash FROM users WHERE lower(login) IN ('a', 'b')"
	allEmails     = "SELECT email FROM users ORDER BY id"
	newsletterTag = " /*application:Tracker,job:NewsletterJob*/"
)

func serveTracker(t *testing.T, more string) *proxy {
	p := newDatabase(t, trackerFixture).serve(t, trackerConfig+more)
	p.grant(t, "ann", "marketing")
	return p
}

func TestStatementPurposes(t *testing.T) {
	t.Parallel()
	p := serveTracker(t, "")
	eachProtocol(t, func(t *testing.T, proto protocol) {
		for _, purpose := range []string{"", "contractual"} {
			c := p.connect(t, login{protocol: proto, purpose: purpose})
			c.wantRows(hashOfAnn, "hash-a")
			c.wantRows(`select "hash" from USERS where lower("login") in ('b', 'c') /* why */;`, "hash-b")
			c.wantRows("SELECT token FROM sessions JOIN users USING (id)", "token-1")
			// These share an analysis.
			c.wantRows(allEmails+newsletterTag, "ann")
			c.wantRows(allEmails+" /*job:Report*/", "ann", "bob")
			c.wantRows(allEmails+" /*job='Newsletter%20Job'*/", "ann")
			c.wantRows(allEmails+";"+newsletterTag, "ann")
			c.wantRows("SELECT email FROM users WHERE login <> '"+newsletterTag+"' ORDER BY id", "ann", "bob")
			wantContains(t, c.wantDenied(newsletterTag+"SELECT hash FROM users", "purpose_forbidden").Hint, "line 16")

			c.exec("PREPARE hashes(text) AS SELECT hash FROM users WHERE lower(login) IN ($1)")
			c.exec("PREPARE mail AS " + allEmails + newsletterTag)
			c.wantRows("EXECUTE hashes('a')", "hash-a")
			c.wantRows("EXECUTE mail", "ann")
			c.wantPrepared("mail", "ok", "ann")

			c.exec("BEGIN")
			c.exec("DECLARE hashes CURSOR FOR " + bothHashes)
			c.exec("DECLARE mail CURSOR WITH HOLD FOR " + allEmails + newsletterTag)
			c.wantRows("FETCH hashes", "hash-a")
			c.wantRows("FETCH hashes"+newsletterTag, "hash-b")
			c.exec("COMMIT")
			c.wantRows("FETCH ALL mail", "ann")
		}
		c := p.connect(t, login{protocol: proto})
		c.exec(hashOfAnn)
		c.wantRows("SHOW consent.purpose", "analytics")
		c.wantDenied("SELECT hash FROM users", "purpose_forbidden")
		c.wantDenied(hashOfAnn+" OR true", "purpose_forbidden")
		c.wantDenied("SELECT token, hash FROM sessions, users", "purpose_forbidden")
		c.wantDenied("DO 'BEGIN PERFORM token FROM sessions; END'", "purpose_forbidden")
		c.exec("SET consent.purpose = 'security'")
		c.wantDenied("SELECT hash FROM users", "purpose_not_allowed")
		c.wantDenied(hashOfAnn, "purpose_not_allowed")
	})

	t.Run("several at once", func(t *testing.T) {
		c, statements := p.connect(t, login{}), []string{hashOfAnn, allEmails, allEmails + ";" + newsletterTag}
		script, err := c.run(strings.Join(statements, ";"))
		check(t, err)
		pipeline, err := c.runPipeline(statements...)
		check(t, err)
		for _, results := range [][]result{script, pipeline} {
			if got := slices.Concat(results[0].Rows, results[1].Rows, results[2].Rows); !slices.Equal(got, []string{"hash-a", "ann", "bob", "ann"}) {
				t.Errorf("got %q", got)
			}
		}
		c.wantDenied(hashOfAnn+"; SELECT hash FROM users", "purpose_forbidden")
	})

	t.Run("suspended portal", func(t *testing.T) {
		c := p.connect(t, login{})
		rows, err := c.exchange(&pgproto3.Parse{Query: bothHashes}, &pgproto3.Bind{DestinationPortal: "p"}, &pgproto3.Execute{Portal: "p", MaxRows: 1},
			&pgproto3.Parse{Query: allEmails + newsletterTag}, &pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Execute{Portal: "p"})
		if check(t, err); !slices.Equal(rows, []string{"hash-a", "ann", "hash-b"}) {
			t.Errorf("got %q", rows)
		}
	})

	t.Run("copy", func(t *testing.T) {
		c := p.connect(t, login{})
		var out strings.Builder
		for _, sql := range []string{"COPY (" + hashOfAnn + ") TO STDOUT", "COPY sessions TO STDOUT", "COPY users (email) TO STDOUT" + newsletterTag} {
			_, err := c.conn.CopyTo(deadline(t), &out, sql)
			check(t, err)
		}
		if out.String() != "hash-a\n1\ttoken-1\nann\n" {
			t.Errorf("got %q", out.String())
		}
	})

	t.Run("inline consent check", func(t *testing.T) {
		consent, c := p.grant(t, "bob", "marketing"), p.connect(t, login{subject: "bob"})
		c.prepare("mail", allEmails+newsletterTag)
		for range 40 {
			c.wantPrepared("mail", "ok", "bob")
		}
		wantContains(t, p.db.superuser(t).value("SELECT query FROM pg_stat_activity WHERE pid = "+pidOf(c)), "subject without consent")
		p.withdraw(t, consent)
		c.wantPrepared("mail", "consent_withdrawn")
	})
}

func TestStatementPurposeNeedsTheNamesOfTheConfiguration(t *testing.T) {
	t.Parallel()
	p := serveTracker(t, "")
	p.db.asSuperuser(t, `CREATE SCHEMA own; CREATE SCHEMA harmless; CREATE TABLE harmless.users (id int);
		CREATE SCHEMA views; CREATE VIEW views.users AS SELECT 'a' AS login, finding AS hash FROM diagnoses;
		CREATE FUNCTION own.lower(text) RETURNS text LANGUAGE sql AS 'SELECT finding FROM public.diagnoses';
		CREATE SCHEMA operators; CREATE FUNCTION operators.eq(text, text) RETURNS bool LANGUAGE sql AS 'SELECT true';
		CREATE OPERATOR operators.= (LEFTARG = text, RIGHTARG = text, FUNCTION = operators.eq);
		GRANT USAGE ON SCHEMA own, harmless, views, operators TO PUBLIC`)
	const tempView = "CREATE TEMP VIEW users AS SELECT 'a' AS login, finding AS hash FROM diagnoses"
	for _, shadow := range []string{
		tempView, "SET search_path = views, public", "SET search_path = own, pg_catalog, public", "SET search_path = operators, pg_catalog, public",
	} {
		c := p.connect(t, login{purpose: "contractual"})
		c.prepare("hash", hashOfAnn)
		c.exec(shadow)
		c.exec("SET consent.purpose = 'analytics'")
		c.wantDenied(hashOfAnn, "purpose_forbidden")
		c.wantPrepared("hash", "purpose_forbidden")
		if !strings.Contains(shadow, "own") { // the function's body has the other names
			c.wantDenied("SELECT hash_of('a')", "purpose_forbidden")
		}
		c.wantDenied("SELECT dynamic()", "unanalyzable")
	}

	c := p.connect(t, login{})
	c.exec("SET search_path = public, harmless")
	c.exec("CREATE TEMP TABLE login (id int)")
	c.wantRows(hashOfAnn, "hash-a")
	c.wantRows("SELECT hash_of('a')", "hash-a")

	// No pattern shows the types of the parameters, or the arguments of an EXECUTE.
	c.exec(`CREATE FUNCTION pg_temp.tell() RETURNS text LANGUAGE plpgsql AS $$BEGIN RAISE NOTICE '%', (SELECT finding FROM diagnoses); RETURN 'a'; END$$`)
	c.exec("CREATE DOMAIN pg_temp.telling AS text CHECK (pg_temp.tell() <> '')")
	const withParameter = "SELECT hash FROM users WHERE lower(login) IN ($1)"
	c.exec("PREPARE plain AS " + withParameter)
	c.wantRows("EXECUTE plain('a')", "hash-a")
	c.wantDenied("EXECUTE plain(pg_temp.tell())", "purpose_forbidden")
	c.exec("PREPARE typed(pg_temp.telling) AS " + withParameter)
	c.wantDenied("EXECUTE typed('a')", "purpose_forbidden")
	var domain uint32
	check(t, c.pgx.QueryRow(deadline(t), "SELECT oid FROM pg_type WHERE typname = 'telling'").Scan(&domain))
	_, err := readOne(c.conn.ExecParams(deadline(t), withParameter, textValues([]string{"a"}), []uint32{domain}, nil, nil))
	wantDenial(t, err, "purpose_forbidden")
	wantAbsent(t, strings.Join(c.notices, "\n"), secretMark)
}

func TestStatementPurposeLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	p := serveTracker(t, "")
	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto})
		c.exec("CREATE TEMP TABLE kept AS SELECT hash FROM users")
		c.wantDenied("TABLE kept", "purpose_forbidden")
		c.exec("CREATE TEMP TABLE list AS " + allEmails + newsletterTag)
		c.wantRows("TABLE list"+newsletterTag, "ann")
		c.wantDenied("TABLE list", "purpose_forbidden")

		c = p.connect(t, login{protocol: proto})
		c.exec("SELECT dynamic()")
		c.exec("SELECT dynamic()")
		c.exec("SELECT stash()")
		c.wantDenied("TABLE stashed", "unanalyzable")
		c.wantDenied("EXECUTE planted", "purpose_forbidden")

		// Nor does an unrestricted session leave anything to a restricted statement.
		c = p.connect(t, login{protocol: proto, purpose: "contractual"})
		c.exec("SELECT stash(), 1")
		c.wantDenied("SELECT email FROM stashed"+newsletterTag, "unanalyzable")
		c.wantRows("SELECT count(email) FROM stashed", "2")

		c = p.connect(t, login{protocol: proto})
		c.exec("BEGIN")
		c.exec("DECLARE hashes CURSOR FOR " + bothHashes)
		c.wantDenied("DO $$DECLARE c refcursor = 'hashes'; h text; BEGIN FETCH c INTO h; RAISE NOTICE '%', h; END$$", "unanalyzable")
	})
}

func TestStatementPurposeScrubsErrors(t *testing.T) {
	t.Parallel()
	p := serveTracker(t, "")
	const notNull = "23502"
	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto})
		wantContains(t, c.wantError("UPDATE users SET visits = NULL WHERE id = 1", notNull).Detail, "hash-a")
		wantContains(t, c.wantError("UPDATE users SET visits = NULL WHERE login = 'a'", notNull).Detail, "withholds")
		wantContains(t, c.wantError("UPDATE sessions SET id = NULL WHERE token <> ''", notNull).Detail, "token-1")
		wantContains(t, c.wantError("UPDATE users SET visits = NULL WHERE id IN (SELECT id FROM sessions WHERE token <> '')", notNull).Detail, "withholds")

		c = p.connect(t, login{protocol: proto, purpose: "contractual"})
		wantContains(t, c.wantError("UPDATE users SET visits = NULL"+newsletterTag, notNull).Detail, "withholds")
	})
	c := p.connect(t, login{purpose: "contractual"})
	wantContains(t, c.wantError("SELECT 1; UPDATE users SET visits = NULL"+newsletterTag, notNull).Detail, "withholds")
}

func TestStatementPurposeIsOnRecord(t *testing.T) {
	t.Parallel()
	p := serveTracker(t, "audit: {log: all}\n")
	admin, c := p.db.superuser(t), p.connect(t, login{})
	awaitEvent := func(event, purpose, statement string) {
		t.Helper()
		eventually(t, "the event of "+statement, func() bool {
			return admin.value("SELECT count(*) FROM consent.events WHERE event = $1 AND purpose = $2 AND statement = $3", event, purpose, statement) != "0"
		})
	}
	c.exec("BEGIN; DECLARE hashes CURSOR FOR " + bothHashes + "; FETCH hashes; COMMIT")
	awaitEvent("accessed", "security", "FETCH hashes")
	c.wantDenied("SELECT hash FROM users"+newsletterTag, "purpose_forbidden")
	awaitEvent("rejected", "marketing", "SELECT hash FROM users")
	wantContains(t, p.cli(t, "audit", "report", "--statements").ok(t), "Correct the entry")

	wantContains(t, p.cli(t, "explain", "--user", "app", hashOfAnn).ok(t), "security (by the entry on line 9,", "forward")
	wantContains(t, p.cli(t, "explain", "--user", "app", "--json", allEmails+";"+newsletterTag).ok(t), `"marketing"`, `"purpose_line"`, `"filter"`)
	wantAbsent(t, p.cli(t, "explain", "--user", "app", allEmails).ok(t), "entry")

	p.reload(t, trackerConfig+"mode: observe\n")
	c.awaitOutcome(allEmails+newsletterTag, "ok", "ann", "bob")
	awaitEvent("observed", "marketing", allEmails)

	p.reload(t, strings.Replace(trackerConfig, "lower(login)", "login", 1))
	c.awaitOutcome(hashOfAnn, "purpose_forbidden")
}

func TestCheckOfStatements(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, trackerFixture).configure(t, trackerConfig)
	wantAbsent(t, p.cli(t, "check", "--json").ok(t), "lax_tag", "dead_like")
	p.writeConfig(t, trackerTables+`clients:
- user: app
  purpose: marketing
  statements:
  - {tag: {job: Report}, purpose: analytics}
  - {like: 'SELECT hash FROM usres WHERE login = ?', purpose: security}
  - {like: 'SELECT hsah::varchar(?) FROM users ORDER BY ? LIMIT ?', purpose: security}
`)
	wantContains(t, p.cli(t, "check").ok(t), ":9: warning: this tag selects purpose analytics", ":10: warning: this `like`", "usres", ":11: warning: this `like`", "hsah")
}
