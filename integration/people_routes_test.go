package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

var routeTables = strings.Fields("customers staff addresses orders members notes newsletter comments messages visits badges phones calls")

// routeStatements are tried on each table. The masked copy has NULL for a blank, so conditions agree too.
var routeStatements = []string{
	"SELECT * FROM $t",
	"SELECT secret FROM $t WHERE id = 1",
	"SELECT count(secret), count(*) FROM $t",
	"SELECT id FROM $t WHERE secret LIKE '%'",
	"SELECT id FROM $t WHERE 1 / (length(secret) - 6) < 1",
	"SELECT x FROM $t x",
	"SELECT g, x.secret FROM generate_series(1, 3) g LEFT JOIN $t x ON x.id = g",
	"SELECT secret FROM (SELECT * FROM $t ORDER BY id LIMIT 3) x",
	"SELECT secret, count(*) FROM $t GROUP BY secret",
	"SELECT secret FROM $t FOR UPDATE",
	"UPDATE $t SET secret = secret WHERE secret IS NOT NULL RETURNING id",
	"UPDATE $t SET about = NULL WHERE secret <> '' AND id > 2 RETURNING id, secret",
	"DELETE FROM $t WHERE secret <> '' AND id > 3 RETURNING id",
}

// routeClaim is a session, and the people who are visible to it.
type routeClaim struct {
	purpose, subject string
	visible          []string
}

var routeClaims = []routeClaim{
	{"marketing", "", []string{"customer:1", "customer:3", "customer:5", "customer:7", "employee:2", "employee:3"}},
	{"marketing", "customer:1", []string{"customer:1"}},
	{"marketing", " ANN@example.com", []string{"customer:1"}},
	{"marketing", "+43 1", []string{"customer:1"}},
	{"marketing", "7", []string{"customer:7"}},
	{"marketing", "employee:2", []string{"employee:2"}},
	{"offers", "", []string{"customer:1", "customer:5", "employee:2"}},
	{"offers", "ann@example.com", []string{"customer:1"}},
}

func serveRoutes(t *testing.T) (*database, *proxy) {
	t.Helper()
	db := newDatabase(t, readFile(t, "testdata/people/schema.sql")+"GRANT SELECT ON ALL TABLES IN SCHEMA public TO "+proxyRole)
	p := db.serve(t, readFile(t, "testdata/people/policy.yaml"))
	for _, subject := range routeClaims[0].visible {
		p.grant(t, subject, "marketing")
	}
	p.grant(t, "employee:2", "offers")
	p.cli(t, "consent", "withdraw", "customer:7", "offers").ok(t)
	return db, p
}

func TestRoutesAgreeWithTheCopies(t *testing.T) {
	db, p := serveRoutes(t)
	direct := db.connect(t, login{})
	for mode, withhold := range map[string]string{"hide": "DELETE FROM %s", "mask": "UPDATE %s SET secret = NULL"} {
		t.Run(mode, func(t *testing.T) {
			c := p.connect(t, login{protocol: extended, params: map[string]string{"application_name": mode}})
			for _, claim := range routeClaims {
				rowsBecome(c, claim.purpose, claim.subject)
				agree := func(table, sql string) {
					// The copy is made in the same database, and undone before the proxy's turn.
					want, err := undone(direct, fmt.Sprintf(withhold+" WHERE NOT about <@ %s; %s", table, rowsArray(claim.visible), sql))
					check(t, err)
					if got, err := undone(c, sql); err != nil || !slices.Equal(got, want) {
						t.Errorf("%s, for %s and %q\ngot %q, want %q; %s", sql, claim.purpose, claim.subject, got, want, describe(err))
					}
				}
				statements := routeStatements
				if claim.subject != "" && claim.subject != "customer:1" { // the others only spell the subject differently
					statements = statements[:2]
				}
				for _, table := range routeTables {
					for _, sql := range statements {
						agree(table, strings.ReplaceAll(sql, "$t", table))
					}
				}
				agree("notes", "SELECT secret FROM recent_notes")
				agree("comments", "SELECT * FROM comment_texts")
			}
		})
	}
}

// A row may be stored if the people whom it would be about are visible, whichever route says so.
func TestRoutesCheckWhatIsStored(t *testing.T) {
	db, p := serveRoutes(t)
	direct, claim := db.connect(t, login{}), routeClaims[0]
	for _, mode := range []string{"hide", "mask"} {
		c := p.connect(t, login{purpose: claim.purpose, params: map[string]string{"application_name": mode}})
		for _, table := range routeTables[3:] {
			keys := direct.value("SELECT string_agg(attname, ', ') FROM pg_attribute WHERE attrelid = $1::regclass AND attnum > 1 AND attname NOT IN ('secret', 'about', 'no')", table)
			values := "concat_ws(', ', quote_nullable(" + strings.ReplaceAll(keys, ", ", "), quote_nullable(") + "))"
			mine := direct.value("SELECT min(id) FROM " + table + " WHERE about = '{customer:1}' OR about = '{employee:2}'")
			for _, row := range direct.exec("SELECT about <@ " + rowsArray(claim.visible) + ", " + values + " FROM " + table).Rows {
				isVisible, key, _ := strings.Cut(row, "|")
				statements := []string{fmt.Sprintf("INSERT INTO %s (id, secret, %s) VALUES (100, 'new', %s)", table, keys, key)}
				if mode == "hide" && table != "members" {
					statements = append(statements, fmt.Sprintf("UPDATE %s SET (secret, %s) = ('new', %s) WHERE id = %s", table, keys, key, mine))
				}
				for _, sql := range statements {
					want := map[string]string{"t": "ok", "f": "consent_missing"}[isVisible]
					if _, err := undone(c, sql); outcomeOf(err) != want {
						t.Errorf("%s, %s: want %s; %s", mode, sql, want, describe(err))
					}
				}
			}
		}
	}
}
