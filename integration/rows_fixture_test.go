package integration

import (
	"slices"
	"strings"
	"testing"
)

const (
	rowsClerk  = "rows_clerk" // owns nothing, and has column-level grants only
	rowsPoison = "POISON"     // occurs only in values that no consent covers
	rowsAnn    = "ann@example.com"
	rowsBob    = "bob@example.com"
)

// The customers with consent for all their data, by id.
var (
	rowsStudyNames     = []string{"Ann", "Bob", "Zoë", "Dan", "O'Neil", "Una"}
	rowsMarketingNames = []string{"Ann", "Zoë", "Max"}
)

const rowsNamesQuery = "SELECT name FROM customers ORDER BY id"

// newRowsDatabase loads testdata/rows/schema.sql, and then a test's own SQL.
func newRowsDatabase(t *testing.T, more string) *database {
	t.Helper()
	newRole(t, rowsClerk, "")
	return newDatabase(t, "CREATE EXTENSION citext;"+readFile(t, "testdata/rows/schema.sql")+more+";"+readFile(t, "testdata/rows/grants.sql"))
}

// rowsPolicy ends inside the key `tables`, so that a test can append its own.
func rowsPolicy(t *testing.T) string {
	t.Helper()
	return readFile(t, "testdata/rows/policy.yaml")
}

// rowsServe starts a proxy and stores the fixture's consents. It also gathers statistics,
// because the planner tries some operators on their values, hidden rows' included.
func rowsServe(t *testing.T, db *database, policy string) *proxy {
	t.Helper()
	p := db.serve(t, policy)
	rowsStoreConsents(t, db, rowsConsents(t))
	db.exec(t, "ANALYZE")
	return p
}

type rowsConsent struct{ subject, purpose, scope, state string }

func rowsConsents(t *testing.T) []rowsConsent {
	t.Helper()
	var consents []rowsConsent
	for line := range strings.Lines(readFile(t, "testdata/rows/consents.txt")) {
		if f := strings.Fields(line); len(f) > 0 && f[0] != "#" {
			consents = append(consents, rowsConsent{f[0], f[1], f[2], f[3]})
		}
	}
	return consents
}

// rowsStoreConsents writes to the store's table, since no command makes a consent that has already expired.
func rowsStoreConsents(t *testing.T, db *database, consents []rowsConsent) {
	t.Helper()
	c := db.connect(t, login{user: proxyRole})
	defer c.close()
	for _, consent := range consents {
		c.exec(`INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at, withdrawn_at, expires_at)
			VALUES (gen_random_uuid(), $1, $2, $3, now() - interval '2 days', CASE $4 WHEN 'withdrawn' THEN now() END,
				now() + CASE $4 WHEN 'expired' THEN interval '-1 day' WHEN 'expiring' THEN interval '1 day' END)`,
			consent.subject, consent.purpose, consent.scope, consent.state)
	}
}

func rowsBecome(c *client, purpose, subject string) {
	c.t.Helper()
	c.exec("SELECT set_config('consent.purpose', $1, false), set_config('consent.subject', $2, false)", purpose, subject)
}

// rowsWant returns a check of one statement's answer, to be called with what run or runPrepared returns.
func rowsWant(t *testing.T, what string, want ...string) func([]result, error) {
	return func(results []result, err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("%s: %s", what, describe(err))
		}
		if got := results[len(results)-1].Rows; !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", what, got, want)
		}
	}
}
