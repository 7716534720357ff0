package integration

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

var rowsOddSubjects = []string{
	`' OR true --`, `\' OR true --`, `x\`, `x\\`, `'); DELETE FROM contacts; --`, `$$ OR true OR $$`, `$1`, `%`, `%s %[1]d`, `*/ OR true /*`,
	`"`, `{ann@example.com,bob@example.com}`, `NULL`, "two\nlines", ` `, `\u0041`, "größe 🙂", strings.Repeat("long", 60),
}

// A client may put this schema ahead of pg_catalog, and so change what an unqualified operator or type means.
const rowsShadows = `
CREATE SCHEMA shadow;
CREATE FUNCTION shadow.yes(text, text) RETURNS boolean LANGUAGE sql AS 'SELECT true';
CREATE FUNCTION shadow.yes(int, int) RETURNS boolean LANGUAGE sql AS 'SELECT true';
CREATE OPERATOR shadow.= (LEFTARG = text, RIGHTARG = text, FUNCTION = shadow.yes);
CREATE OPERATOR shadow.= (LEFTARG = int, RIGHTARG = int, FUNCTION = shadow.yes);
CREATE DOMAIN shadow.text AS varchar(15);
CREATE COLLATION shadow."C" FROM "POSIX";
CREATE FUNCTION shadow.current_setting(text) RETURNS text LANGUAGE sql AS $$SELECT 'bob@example.com'$$;
CREATE FUNCTION shadow.current_setting(text, boolean) RETURNS text LANGUAGE sql AS $$SELECT 'bob@example.com'$$`

func TestRowsFilterKeepsItsMeaning(t *testing.T) {
	db := newRowsDatabase(t, rowsShadows)
	p := rowsServe(t, db, rowsPolicy(t))

	t.Run("the subject is data", func(t *testing.T) {
		direct := db.connect(t, login{})
		var consents []rowsConsent
		for i, subject := range rowsOddSubjects {
			direct.exec("INSERT INTO contacts VALUES (100, $1, $2, '1')", subject, strconv.Itoa(i))
			consents = append(consents, rowsConsent{subject, "study", "all_data", "valid"})
		}
		rowsStoreConsents(t, db, consents)
		eachProtocol(t, func(t *testing.T, proto protocol) {
			c := p.connect(t, login{protocol: proto})
			c.prepare("calls", "SELECT calls FROM contacts")
			for _, conforming := range []string{"on", "off"} {
				c.exec("SET standard_conforming_strings = " + conforming)
				for i, subject := range rowsOddSubjects {
					rowsBecome(c, "study", subject)
					rowsWant(t, subject, strconv.Itoa(i))(c.run("SELECT calls FROM contacts"))
					rowsWant(t, subject, strconv.Itoa(i))(c.runPrepared("calls"))
					rowsWant(t, subject, subject)(c.run("UPDATE contacts SET email = email, code = $1 RETURNING email", "2"))
					rowsWant(t, subject)(c.run("SELECT balance FROM accounts UNION ALL SELECT battery FROM devices"))
				}
			}
		})
	})

	t.Run("a subject that the client's encoding lacks", func(t *testing.T) {
		c := p.connect(t, login{purpose: "study", subject: "größe 🙂"})
		c.exec("SET client_encoding = LATIN1")
		c.wantRows("SELECT id FROM contacts WHERE code <> '\xe9'", "100")
		c.exec("SET consent.subject = 'zo\xeb@example.com'")
		c.wantRows(rowsNamesQuery, "Zo\xeb")
		sql := "SELECT '\xe9\xe9', name FROM customers WHERE age = 'x'"
		if got, want := c.wantError(sql, "22P02").Position, strings.Index(sql, "'x'")+1; int(got) != want {
			t.Errorf("position %d, want %d", got, want)
		}
	})

	t.Run("the client's operators and types are not the filter's", func(t *testing.T) {
		c := p.connect(t, login{purpose: "study"})
		c.exec("SET search_path = shadow, pg_catalog, public")
		c.wantRows(rowsNamesQuery, rowsStudyNames...)
		c.wantRows("SELECT count(code) FROM orders", "6")
		c.wantRows("SELECT count(code) FROM parcels", "2")
		c.wantRows("SELECT count(code) FROM members", "3")
		c.wantRows("SELECT name FROM gold_directory ORDER BY id", "Ann", "Zoë")
		c.wantDenied("INSERT INTO contacts (email, code) VALUES ('ivy@example.com', '1')", "consent_missing")
		c.exec("SET consent.subject = 'ann@example.com'")
		c.wantRows(rowsNamesQuery, "Ann")
	})

	t.Run("the filter's names are not the client's", func(t *testing.T) {
		c := p.connect(t, login{purpose: "study"})
		for _, name := range rowsNamesAdded(t, p, c) {
			for sql, want := range map[string]string{
				"SELECT sum(%[1]s.weight) FROM parcels %[1]s WHERE %[1]s.code::int > 0":                               "13",
				"SELECT sum(%[1]s) FROM parcels p (p1, %[1]s, p3) WHERE p3::int > 0":                                  "13",
				"SELECT sum(p.weight * %[1]s.%[1]s) FROM parcels p, (SELECT 2 AS %[1]s) %[1]s":                        "26",
				"SELECT (SELECT sum(p2 * %[1]s.n) FROM parcels p (p1, p2, p3)) FROM (SELECT 3 AS n) %[1]s":            "39",
				"WITH %[1]s AS (SELECT 4 AS n) SELECT sum(p.weight * n) FROM public.parcels p, %[1]s":                 "52",
				"UPDATE parcels AS %[1]s SET weight = weight WHERE code::int > 71 RETURNING %[1]s.weight":             "9",
				"INSERT INTO items AS %[1]s (id, order_id, code) VALUES (1, 1, '1') ON CONFLICT DO NOTHING; SELECT 0": "0",
			} {
				c.wantRows(fmt.Sprintf(sql, name), want)
			}
		}
	})
}

var rowsIdentifier = regexp.MustCompile(`"(?:[^"]|"")+"|\b[a-z_][a-z0-9_$]*`)

// rowsNamesAdded returns, quoted, the names in what PostgreSQL receives for some filtered statements.
func rowsNamesAdded(t *testing.T, p *proxy, c *client) []string {
	t.Helper()
	pid, observer := c.value("SELECT pg_backend_pid()"), p.db.superuser(t)
	var names []string
	for _, sql := range []string{
		"SELECT weight FROM parcels WHERE code::int > 0",
		"SELECT name FROM directory",
		"INSERT INTO items (id, order_id, code) VALUES (1, 1, '1') ON CONFLICT DO NOTHING",
	} {
		c.exec(sql)
		received := observer.value("SELECT query FROM pg_stat_activity WHERE pid = $1", pid)
		for _, name := range rowsIdentifier.FindAllString(received, -1) {
			if name[0] != '"' {
				name = pgx.Identifier{name}.Sanitize()
			}
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == `"p"` })
}

func TestRowsFollowConsentAtOnce(t *testing.T) {
	db := newRowsDatabase(t, "")
	first := rowsServe(t, db, rowsPolicy(t))
	second := db.serve(t, rowsPolicy(t))

	const ivy = "ivy@example.com"
	const sql = `SELECT (SELECT count(email) FROM directory WHERE id = 9), (SELECT count(qty) FROM orders WHERE customer_id = 9),
		(SELECT count(city) FROM addresses WHERE id = 3)`
	var readers []func() ([]result, error)
	for _, p := range []*proxy{first, second} {
		c := p.connect(t, login{purpose: "study"})
		c.exec("SET plan_cache_mode = force_generic_plan; PREPARE kept AS " + sql)
		c.prepare("parsed", sql)
		inTransaction := p.connect(t, login{purpose: "study", user: rowsClerk, protocol: extended})
		inTransaction.exec("BEGIN")
		readers = append(readers,
			func() ([]result, error) { return c.run(sql) },
			func() ([]result, error) { return c.run("EXECUTE kept") },
			func() ([]result, error) { return c.runPrepared("parsed") },
			func() ([]result, error) { return inTransaction.run(sql) })
	}
	own := second.connect(t, login{purpose: "study", subject: ivy})
	own.prepare("own", "SELECT email FROM customers")
	want := func(when, denial string) {
		t.Helper()
		counts := "0|0|0"
		if denial == "" {
			counts = "1|2|1"
			rowsWant(t, when, ivy)(own.runPrepared("own"))
		} else {
			_, err := own.runPrepared("own")
			wantDenial(t, err, denial)
		}
		for i, read := range readers {
			rowsWant(t, fmt.Sprintf("reader %d, %s", i, when), counts)(read())
		}
	}

	want("at first", "consent_missing")
	one, other := first.grant(t, ivy, "study"), first.grant(t, ivy, "study")
	want("after two grants", "")
	first.withdraw(t, one)
	want("after one withdrawal", "")
	first.withdraw(t, other)
	want("after both", "consent_withdrawn")

	// The readers' open transactions began before this expiry, so their now() would miss it.
	last := first.grant(t, ivy, "study", "--expires", "90d")
	want("after a new grant", "")
	db.superuser(t).exec("UPDATE consent.consents SET expires_at = clock_timestamp() WHERE consent_id = $1", last)
	for i, read := range readers {
		rowsWant(t, fmt.Sprintf("reader %d, after the expiry", i), "0|0|0")(read())
	}
}
