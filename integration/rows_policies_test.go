package integration

import "testing"

// A policy runs before the filter, and so on the hidden rows too.
func TestRowsUnderPolicies(t *testing.T) {
	db := newRowsDatabase(t, `
		CREATE TABLE secured (id int, email text, big numeric, small float8, tags text[]);
		INSERT INTO secured VALUES (1, 'ann@example.com', 1, 1, '{app}'), (9, 'ivy@example.com', 1e400, 1, '{app}');
		ALTER TABLE secured ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE FUNCTION tenant() RETURNS int LANGUAGE sql STABLE AS $$SELECT pg_catalog.current_setting('app.tenant')::int + 0 * random()::int$$;
		CREATE POLICY p ON secured USING (true)`+shadowFixture)
	p := rowsServe(t, db, rowsPolicy(t)+"  secured: {row_security: trusted, subject: email, default: pii, columns: {id: public}}")
	owner, c := p.connect(t, login{purpose: "contractual"}), p.connect(t, login{purpose: "study"})
	const query = "SELECT email FROM secured"
	c.exec(withoutTrials)
	for _, fallible := range []string{
		"big::int > 0",
		"(SELECT big UNION SELECT small LIMIT 1) IS NULL",
		"(SELECT id FROM products WHERE id::text <> email) = 1",
		"tags[big] IS NULL",
		"big >= (SELECT tenant()) AND id IN (SELECT unnest(ARRAY[tenant()]))",
		"email <> current_setting('app.tenant') AND id >= current_setting('app.tenant')::int",
		"EXISTS (SELECT FROM products WHERE id = current_setting('app.tenant')::int AND id::text <> email)",
	} {
		owner.exec("ALTER POLICY p ON secured USING (id = 1 OR " + fallible + ")")
		wantContains(t, describe(c.wantDenied(query, "unfilterable")), "policy p")
	}
	c.exec("SET app.tenant = 1")
	for _, harmless := range []string{
		"coalesce(tags, '{}') && '{app}'",
		"email LIKE '%@example.com'",
		"big >= (SELECT tenant())",
		"id IN (SELECT unnest(ARRAY[tenant()]))",
		"(SELECT count(*) FROM products WHERE id::text <> email) > 0",
		"(SELECT true FROM products WHERE id::text <> email LIMIT 1) AND (SELECT email <> current_user)",
		"email <> current_setting('app.tenant')",
		"EXISTS (SELECT FROM products WHERE id = current_setting('app.tenant')::int AND id = secured.id)",
	} {
		owner.exec("ALTER POLICY p ON secured USING (" + harmless + ")")
		c.wantRows(query, "ann@example.com")
	}
}

func TestRowsCannotSetOffAnotherTablesPolicy(t *testing.T) {
	db := newRowsDatabase(t, `ALTER TABLE orders ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE POLICY p ON orders USING (id = (SELECT current_setting('app.unset')::int))`+shadowFixture)
	p := rowsServe(t, db, rowsPolicy(t))
	wantSameForAnyGuess(t, p, "SELECT 1 FROM customers WHERE id = 9 AND CASE WHEN name ^@ 'GUESS' THEN EXISTS (SELECT FROM orders) END", withoutTrials)
	wantSameForAnyGuess(t, p, "SELECT 1 FROM customers c JOIN orders o ON o.customer_id = c.id WHERE c.id = 9 AND name ^@ 'GUESS'", withoutTrials)
}

func TestRowsCannotSetOffAPolicyThroughAnother(t *testing.T) {
	db := newRowsDatabase(t, `ALTER TABLE orders ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		ALTER TABLE products ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE POLICY p ON orders USING (id = (SELECT current_setting('app.unset')::int));
		CREATE POLICY p ON products USING (EXISTS (SELECT FROM orders o WHERE o.id >= products.id))`+shadowFixture)
	p := rowsServe(t, db, rowsPolicy(t))
	wantSameForAnyGuess(t, p, "SELECT 1 FROM customers WHERE id = 9 AND CASE WHEN name ^@ 'GUESS' THEN EXISTS (SELECT FROM products) END", withoutTrials)
}

// A view's own conditions cannot be guarded from outside, and the server may try them before a policy.
func TestRowsViewOverAFalliblePolicy(t *testing.T) {
	for _, secured := range []string{"customers", "orders"} {
		t.Run(secured, func(t *testing.T) {
			db := newRowsDatabase(t, `ALTER TABLE `+secured+` ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
				CREATE POLICY p ON `+secured+` USING (id = (SELECT current_setting('app.tenant')::int));
				CREATE VIEW "Aaa" AS SELECT c.id, email FROM customers c WHERE name ^@ 'Aaa' AND EXISTS (SELECT FROM orders);
				CREATE VIEW "Aab" AS SELECT c.id, email FROM customers c WHERE name ^@ 'Aab' AND EXISTS (SELECT FROM orders);
				CREATE VIEW golden AS SELECT c.id, email FROM customers c WHERE tier = 'gold' AND EXISTS (SELECT FROM orders)`+shadowFixture)
			p := rowsServe(t, db, trusting(rowsPolicy(t), secured))
			wantSameForAnyGuess(t, p, `SELECT email FROM "GUESS" WHERE id = 9`, withoutTrials)
			c := p.connect(t, login{purpose: "study"})
			c.exec("SET app.tenant = 1;" + withoutTrials)
			c.wantRows("SELECT email FROM golden WHERE id = 1", "ann@example.com")
		})
	}
}

func TestRowsViewsComputedColumnUnderAPolicy(t *testing.T) {
	db := newRowsDatabase(t, `ALTER TABLE customers ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE POLICY p ON customers USING (referrer_id = (SELECT current_setting('app.unset')::int));
		CREATE VIEW flags AS SELECT id, email, name ^@ 'Aaa' AS "Aaa", name ^@ 'Aab' AS "Aab" FROM customers;
		CREATE VIEW further AS SELECT * FROM flags`+shadowFixture)
	p := rowsServe(t, db, trusting(rowsPolicy(t), "customers"))
	wantSameForAnyGuess(t, p, `SELECT email FROM flags WHERE id = 9 AND "GUESS"`, withoutTrials)
	wantSameForAnyGuess(t, p, `SELECT email FROM further WHERE id = 9 AND "GUESS"`, withoutTrials)
}

func TestRowsUnderTenantPolicies(t *testing.T) {
	db := newRowsDatabase(t, `
		CREATE TABLE patrons (id int PRIMARY KEY, tenant int, email text);
		CREATE TABLE gifts (patron int REFERENCES patrons, gift text);
		INSERT INTO patrons VALUES (1, 1, 'ann@example.com'), (9, 1, 'ivy@example.com');
		INSERT INTO gifts VALUES (1, 'book'), (9, 'POISON');
		ALTER TABLE patrons ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		ALTER TABLE gifts ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE POLICY p ON patrons USING (tenant = current_setting('app.tenant')::int);
		CREATE POLICY p ON gifts USING (patron IN (SELECT id FROM patrons));
		CREATE VIEW addressees AS SELECT id, email FROM patrons`)
	p := rowsServe(t, db, rowsPolicy(t)+"  patrons: {subject: email, columns: {email: pii}}\n"+
		"  gifts: {subject: {via: patron, references: patrons.id}, default: pii}")
	c := p.connect(t, login{purpose: "study"})
	c.exec("SET app.tenant = 1; SET app.who = 'ann@example.com'")
	c.wantRows("SELECT gift FROM gifts", "book")
	p.connect(t, login{purpose: "contractual"}).exec("ALTER POLICY p ON patrons USING (email = current_setting('app.who', true))")
	c.wantRows("SELECT email FROM addressees", "ann@example.com")
}
