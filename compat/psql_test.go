package compat

import (
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

func TestPsqlDescribesWithoutAPurpose(t *testing.T) {
	t.Parallel()
	shop := newShop(t, "objects.sql")
	// PostgreSQL itself keeps \dRs+ from other users.
	check(t, execute(t.Context(), server.SuperuserURL(shop.database), "GRANT SELECT ON pg_subscription TO visitor"))
	describe := func(e endpoint) output {
		return e.tool(t, "visitor", "psql", "--no-psqlrc", "--no-align", "--echo-all").withStdin(readFile(t, "testdata/describe.psql")).run(t)
	}
	direct := describe(shop.direct)
	wantContains(t, direct.stdout, "customers_lower_email", "People who have ordered", "tidy_name BEFORE INSERT")
	wantAbsent(t, direct.stderr, "ERROR", "invalid command")
	proxied := describe(shop.endpoint)
	wantEqual(t, "errors", proxied.stderr, direct.stderr)
	wantEqual(t, "output", proxied.stdout, direct.stdout)
	shop.wantDenials(t)
}

func TestPsqlCompletesWithoutAPurpose(t *testing.T) {
	t.Parallel()
	shop := newShop(t, "objects.sql")
	psql, err := sandbox.Binary("psql")
	check(t, err)
	shop.python("visitor", "psql_completion.py", psql).ok(t)
	shop.wantDenials(t)
}

func TestPsql(t *testing.T) {
	t.Parallel()
	shop := newShop(t)
	got := shop.psql(t, "app").withStdin(`
CREATE TABLE members (id serial PRIMARY KEY, email text UNIQUE, name text);
\copy members (email, name) FROM stdin WITH (DELIMITER ',')
ann@example.com,Ann
dana@example.com,Dana
\.
\set ON_ERROR_ROLLBACK on
BEGIN;
UPDATE members SET name = 'Änne' WHERE email = 'ann@example.com' RETURNING id \gset
\set ON_ERROR_STOP off
SELECT number FROM cards;
\echo :SQLSTATE
\set ON_ERROR_STOP on
DELETE FROM members WHERE id <> :id;
COMMIT;
SELECT format('ALTER TABLE %I ADD COLUMN joined date', 'members') \gexec
SELECT * FROM members;
SET consent.purpose = 'marketing';
\set FETCH_COUNT 1
SELECT email FROM customers ORDER BY id;
\copy (SELECT name FROM customers ORDER BY id) TO stdout
`).ok(t)
	wantEqual(t, "output", strings.Split(got, "\n"),
		[]string{"42501", "1|ann@example.com|Änne|", "ann@example.com", "cleo@example.com", "Ann", "Cleo"})

	denial := shop.psql(t, "visitor", "SELECT email FROM customers").denied(t, "purpose_missing")
	wantContains(t, denial.stderr, "ERROR:", "DETAIL:", "HINT:")
	shop.wantDenials(t, "purpose_forbidden", "purpose_missing")
}
