package integration

import "testing"

// A policy runs before the filter, and so on the hidden rows too.
func TestRowsUnderPolicies(t *testing.T) {
	db := newRowsDatabase(t, `
		CREATE TABLE secured (id int, email text, big numeric, small float8, tags text[]);
		INSERT INTO secured VALUES (1, 'ann@example.com', 1, 1, '{app}'), (9, 'ivy@example.com', 1e400, 1, '{app}');
		ALTER TABLE secured ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE POLICY p ON secured USING (true)`)
	p := rowsServe(t, db, rowsPolicy(t)+"  secured: {subject: email, default: pii, columns: {id: public}}")
	owner, c := p.connect(t, login{purpose: "contractual"}), p.connect(t, login{purpose: "study"})
	const query = "SELECT email FROM secured"
	for _, fallible := range []string{
		"big::int > 0",
		"(SELECT big UNION SELECT small LIMIT 1) IS NULL",
		"(SELECT id FROM products WHERE id::text <> email) = 1",
		"tags[big] IS NULL",
	} {
		owner.exec("ALTER POLICY p ON secured USING (id = 1 OR " + fallible + ")")
		wantContains(t, describe(c.wantDenied(query, "unfilterable")), "policy p")
	}
	c.exec("SET app.tenant = 1")
	for _, harmless := range []string{
		"coalesce(tags, '{}') && '{app}'",
		"email <> current_setting('app.tenant') AND id >= current_setting('app.tenant')::int",
		"EXISTS (SELECT FROM products WHERE id = current_setting('app.tenant')::int AND id::text <> email)",
	} {
		owner.exec("ALTER POLICY p ON secured USING (" + harmless + ")")
		c.wantRows(query, "ann@example.com")
	}
}
