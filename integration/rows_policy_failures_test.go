package integration

import (
	"fmt"
	"strings"
	"testing"
)

// Of the two patrons only the first consents.
const rowsPatronsFixture = `
	CREATE TABLE patrons (id int PRIMARY KEY, tenant int, email text, name text, town text, nickname text);
	CREATE INDEX ON patrons (name);
	CREATE INDEX ON patrons (lower(town));
	CREATE TABLE gifts (id int, patron int REFERENCES patrons, gift text);
	CREATE TABLE shelves AS SELECT 9 AS id;
	INSERT INTO patrons VALUES (1, 1, 'ann@example.com', 'Mid', 'Mid', 'Mid'), (9, 1, 'ivy@example.com', 'Aaa', 'Aaa', 'Aaa');
	INSERT INTO gifts VALUES (1, 1, 'book'), (9, 9, 'Aaa');
	CREATE VIEW addressees AS SELECT id, email, name FROM patrons;
	CREATE VIEW shelved AS SELECT p.id, email FROM patrons p LEFT JOIN shelves USING (id);
	CREATE FUNCTION me() RETURNS text LANGUAGE plpgsql AS $$BEGIN RETURN pg_catalog.current_setting('app.who'); END$$;
	CREATE FUNCTION either(a bool, b bool) RETURNS bool LANGUAGE sql IMMUTABLE AS 'SELECT a OR b'`

const rowsPatronsPolicy = `
  patrons: {subject: email, default: pii, columns: {id: public, tenant: public}}
  gifts: {subject: {via: patron, references: patrons.id}, default: pii, columns: {id: public}}
  shelves: {columns: {id: public}}`

// Under withoutTrials, current_setting means something else in the client's text than in a policy. The filter
// can then try no part ahead that calls it.
const (
	shadowFixture = `;
		CREATE SCHEMA shadow;
		CREATE FUNCTION shadow.current_setting(text) RETURNS text LANGUAGE sql STABLE AS $$SELECT '1'$$;
		CREATE FUNCTION shadow.current_setting(text, bool) RETURNS text LANGUAGE sql STABLE AS $$SELECT '1'$$`
	withoutTrials = "SET search_path = shadow, pg_catalog, public;"
)

// trusting gives some tables of a configuration `row_security: trusted`.
func trusting(policy string, tables ...string) string {
	for _, table := range tables {
		policy = strings.NewReplacer("  "+table+": {", "  "+table+": {row_security: trusted, ", "  "+table+":\n", "  "+table+":\n    row_security: trusted\n").Replace(policy)
	}
	return policy
}

// servePatrons returns a client whose statements meet policies that can fail, as the configuration allows.
func servePatrons(t *testing.T) (owner, filtered *client) {
	t.Helper()
	p := rowsServe(t, newRowsDatabase(t, rowsPatronsFixture+shadowFixture), rowsPolicy(t)+trusting(rowsPatronsPolicy, "patrons", "gifts", "shelves"))
	filtered = p.connect(t, login{purpose: "study"})
	filtered.exec(withoutTrials)
	return p.connect(t, login{purpose: "contractual"}), filtered
}

func setPolicies(owner *client, policies ...string) {
	owner.exec(policiesSQL([]string{"patrons", "gifts", "shelves"}, ", FORCE ROW LEVEL SECURITY", policies))
}

// policiesSQL leaves some tables only the given policies, each spelt from its table's name on.
func policiesSQL(tables []string, force string, policies []string) string {
	var sql strings.Builder
	for _, table := range tables {
		for i := range 3 {
			fmt.Fprintf(&sql, "DROP POLICY IF EXISTS p%d ON %s;", i, table)
		}
		fmt.Fprintf(&sql, "ALTER TABLE %s DISABLE ROW LEVEL SECURITY;", table)
	}
	for i, policy := range policies {
		table, _, _ := strings.Cut(policy, " ")
		fmt.Fprintf(&sql, "CREATE POLICY p%d ON %s; ALTER TABLE %s ENABLE ROW LEVEL SECURITY%s;", i, policy, table, force)
	}
	return sql.String()
}

// With app.admin set to nonsense, each statement would fail or not by what a hidden row holds.
func TestRowsPolicyThatFailsByAProtectedValue(t *testing.T) {
	owner, c := servePatrons(t)
	c.exec("SET app.who = 'Aaa'; SET app.admin = 'x'")
	const (
		guess, admin   = "name = current_setting('app.who', true)", "current_setting('app.admin')::bool"
		patrons, gifts = "SELECT email FROM patrons WHERE id = 9", "SELECT gift FROM gifts WHERE id = 9"
	)
	for _, test := range []struct {
		sql, column string
		policies    []string
	}{
		{patrons, "name", []string{"patrons USING (" + guess + " OR " + admin + ")"}},
		{patrons, "name", []string{"patrons USING (NOT (" + guess + " AND " + admin + "))"}},
		{patrons, "name", []string{"patrons USING (CASE WHEN " + guess + " THEN " + admin + " END)"}},
		{patrons, "name", []string{"patrons USING (coalesce(nullif(" + guess + ", false), " + admin + "))"}},
		{patrons, "name", []string{"patrons USING (either(" + guess + ", " + admin + "))"}},
		{patrons, "name", []string{"patrons USING ((name, true) < (me(), " + admin + "))"}},
		{patrons, "name", []string{"patrons USING (EXISTS (SELECT FROM shelves WHERE " + guess + " AND " + admin + "))"}},
		{patrons, "name", []string{"patrons USING (name = current_setting('app.who') AND tenant = current_setting('app.who')::int)"}},
		{patrons, "name", []string{"patrons USING (" + guess + " AND 1 / (id - 9) = 0)"}},
		{patrons, "name", []string{"patrons USING (" + guess + ")", "patrons USING (" + admin + ")"}},
		{patrons + " FOR UPDATE", "name", []string{"patrons FOR SELECT USING (" + admin + ")", "patrons FOR UPDATE USING (" + guess + ")"}},
		{"UPDATE patrons SET town = '' WHERE id = 9", "name", []string{"patrons FOR SELECT USING (" + admin + ")", "patrons FOR UPDATE USING (" + guess + ")"}},
		{"UPDATE addressees SET name = '' WHERE id = 9", "name", []string{"patrons FOR SELECT USING (" + admin + ")", "patrons FOR UPDATE USING (" + guess + ")"}},
		{"COPY patrons (email) TO STDOUT", "name", []string{"patrons USING (" + guess + " AND " + admin + ")"}},
		{"SELECT email FROM addressees WHERE id = 9", "name", []string{"patrons USING (" + guess + " OR " + admin + ")"}},
		{"SELECT email FROM shelved WHERE id = 9", "name", []string{"patrons USING (" + guess + ")", "shelves USING (" + admin + ")"}},
		{"INSERT INTO gifts VALUES (2, 9, '')", "name", []string{"patrons USING (" + guess + " OR " + admin + ")"}},
		{gifts, "gift", []string{"gifts USING (gift = current_setting('app.who', true))", "patrons USING (" + admin + ")"}},
		{gifts, "patron", []string{"patrons USING (id::text = current_setting('app.who', true) OR " + admin + ")"}},
	} {
		setPolicies(owner, test.policies...)
		_, err := c.run(test.sql)
		if reason, _ := denialOf(err); reason != "unfilterable" || !strings.Contains(describe(err), "."+test.column) {
			t.Errorf("%s\nunder %q\ngot %s", test.sql, test.policies, describe(err))
		}
	}
}

func TestRowsPolicyThatFailsWhateverARowHolds(t *testing.T) {
	owner, c := servePatrons(t)
	c.exec("SET app.who = 'Mid'; SET app.admin = 'off'; SET app.tenant = 1")
	const (
		mine, tenant   = "name = current_setting('app.who')", "tenant = current_setting('app.tenant')::int"
		patrons, gifts = "SELECT id FROM patrons WHERE email <> ''", "SELECT id FROM gifts WHERE gift <> ''"
	)
	for _, test := range []struct {
		sql      string
		policies []string
	}{
		{patrons, []string{"patrons USING (name = me())"}},
		{patrons, []string{"patrons USING (name = ANY (string_to_array(me(), ',')) AND tenant > 0)"}},
		{patrons, []string{"patrons USING (" + mine + " OR current_setting('app.who') = town)"}},
		{patrons, []string{"patrons USING (" + mine + " OR current_setting('app.admin', true) = 'on')"}},
		{patrons, []string{"patrons USING (name = (SELECT me()) OR (SELECT current_setting('app.admin', true)) = 'on')"}},
		{patrons, []string{"patrons USING (CASE WHEN current_setting('app.who', true) = '' THEN false ELSE " + mine + " END)"}},
		{patrons, []string{"patrons USING (" + tenant + " OR current_setting('app.admin')::bool)"}},
		{patrons, []string{"patrons USING (" + mine + ") WITH CHECK (" + tenant + ")"}},
		{patrons, []string{"patrons FOR SELECT USING (" + mine + ")", "patrons FOR DELETE USING (" + tenant + ")"}},
		{patrons + " FOR UPDATE", []string{"patrons FOR SELECT USING (name = me())", "patrons FOR UPDATE USING (name = me())"}},
		{gifts, []string{"patrons USING (name = me())"}},
		{gifts, []string{"patrons USING (" + tenant + ")", "gifts USING (EXISTS (SELECT FROM patrons p WHERE p.id = patron))"}},
		{"INSERT INTO gifts VALUES (1, 1, 'pen') RETURNING id", []string{"gifts USING (gift = 'pen' OR current_setting('app.admin')::bool)"}},
	} {
		setPolicies(owner, test.policies...)
		if results, err := c.run(test.sql); err != nil || strings.Join(results[0].Rows, " ") != "1" {
			t.Errorf("%s\nunder %q\ngot %v, %s", test.sql, test.policies, results, describe(err))
		}
	}
}

// The policy fails on the hidden row alone. A scan in the order of an index could stop before that row, or not.
func TestRowsFailingPolicyTellsNoOrder(t *testing.T) {
	owner, c := servePatrons(t)
	const policy = "patrons USING (id = 1 OR current_setting('app.admin')::bool)"
	c.exec("SET enable_seqscan = off; SET enable_sort = off; SET enable_hashagg = off")
	statements := []string{
		"SELECT id FROM patrons ORDER BY name LIMIT 1",
		"SELECT name FROM patrons ORDER BY 1 DESC LIMIT 1",
		"SELECT id FROM patrons ORDER BY lower(town) LIMIT 1",
		"SELECT id FROM addressees ORDER BY name LIMIT 1",
		"SELECT id FROM (SELECT id, name AS n FROM patrons) s ORDER BY n LIMIT 1",
		"SELECT DISTINCT name FROM patrons LIMIT 1",
		"SELECT DISTINCT ON (name) id FROM patrons LIMIT 1",
		"SELECT name FROM patrons GROUP BY name LIMIT 1",
		"SELECT row_number() OVER (ORDER BY name ROWS CURRENT ROW) FROM patrons LIMIT 1",
		"SELECT min(name) FROM patrons",
	}
	ask := func(admin, hidden string) (outcomes []string) {
		setPolicies(owner)
		owner.exec("UPDATE patrons SET name = '" + hidden + "', town = '" + hidden + "' WHERE id = 9")
		setPolicies(owner, policy)
		c.exec("SET app.admin = " + admin)
		for _, sql := range statements {
			results, err := c.run(sql)
			if outcomeOf(err) != map[string]string{"off": "ok", "nonsense": "22P02"}[admin] {
				t.Errorf("%s\nwith app.admin %s and the hidden name %s: %s", sql, admin, hidden, describe(err))
			}
			outcomes = append(outcomes, fmt.Sprint(results, describe(err)))
		}
		return outcomes
	}
	for _, admin := range []string{"off", "nonsense"} {
		first, last := ask(admin, "Aaa"), ask(admin, "Zzz")
		for i, sql := range statements {
			if first[i] != last[i] {
				t.Errorf("%s\nhidden row first: %s\nhidden row last: %s", sql, first[i], last[i])
			}
		}
	}

	c.exec("SET app.admin = off")
	c.wantRows("SELECT id, name FROM patrons GROUP BY id ORDER BY name", "1|Mid")
	const withSystemColumn = "SELECT tableoid::regclass FROM patrons ORDER BY "
	c.wantRows(withSystemColumn+"nickname", "patrons")
	c.wantRows("SELECT p, * FROM patrons p ORDER BY name", "(1,1,ann@example.com,Mid,Mid,Mid)|1|1|ann@example.com|Mid|Mid|Mid")
	c.wantRows("SELECT id FROM patrons ORDER BY name FOR UPDATE", "1")
	wantContains(t, describe(c.wantDenied(withSystemColumn+"name", "unfilterable")), "Leave out tableoid")
	setPolicies(owner, "patrons USING (tenant = length(current_setting('app.admin')) - 2)")
	c.wantRows(withSystemColumn+"name", "patrons")
}

func TestRowsPolicyThatCannotFailKeepsIndexes(t *testing.T) {
	owner, c := servePatrons(t)
	c.exec("SET app.tenant = 1; SET enable_seqscan = off")
	const lookup, tenant = "SELECT id FROM patrons WHERE name = 'Mid'", "current_setting('app.tenant', true)"
	owner.exec("CREATE VIEW context AS SELECT " + tenant + " AS spelt, " + tenant + "::int AS number WHERE random() < 2") // which no precheck stands for
	for policy, indexed := range map[string]bool{
		tenant + " = tenant::text":                                                       true,
		"(SELECT " + tenant + ") = tenant::text":                                         true,
		tenant + " = '1' OR current_setting('app.admin', true) = 'on'":                   true,
		tenant + "::int = tenant":                                                        false,
		"(SELECT " + tenant + "::int) = tenant":                                          false,
		"(SELECT t FROM (SELECT " + tenant + "::int AS t) s) = tenant":                   false,
		"(SELECT t FROM (SELECT " + tenant + " AS t) s)::int = tenant":                   false,
		"(SELECT " + tenant + " FROM shelves) = tenant::text":                            false,
		tenant + " = '1' AND current_setting('app.tenant') = tenant::text":               false,
		"(SELECT number FROM context LIMIT 1) = tenant":                                  false,
		"(SELECT max(number) FROM context) = tenant":                                     false,
		"(SELECT (SELECT number FROM context LIMIT 1)) = tenant":                         false,
		"(SELECT c.* FROM (SELECT number FROM context) c LIMIT 1) = tenant":              false,
		"(SELECT t FROM (SELECT " + tenant + "::int AS t) s LIMIT 1) = tenant":           false,
		"(WITH w AS (SELECT " + tenant + "::int AS t) SELECT t FROM w LIMIT 1) = tenant": false,
		"(SELECT spelt FROM context LIMIT 1)::int = tenant":                              false,
		"(SELECT c FROM context c LIMIT 1) IS NOT NULL":                                  false,
	} {
		setPolicies(owner, "patrons USING ("+policy+")")
		c.wantRows(lookup, "1")
		if plan := strings.Join(c.exec("EXPLAIN (COSTS off) "+lookup).Rows, "\n"); strings.Contains(plan, "Index Cond: (name =") != indexed {
			t.Errorf("under %s, want the index used: %t\n%s", policy, indexed, plan)
		}
	}
}

func TestRowsPolicyOnTheRolesNameCannotFail(t *testing.T) {
	owner, c := servePatrons(t)
	for _, keyword := range []string{"CURRENT_USER", "SESSION_USER", "CURRENT_ROLE", "USER", "CURRENT_CATALOG", "CURRENT_SCHEMA"} {
		setPolicies(owner, "patrons USING (name <> "+keyword+")")
		c.wantRows("SELECT tableoid::regclass, email FROM patrons", "patrons|ann@example.com")
	}
}
