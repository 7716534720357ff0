package integration

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A customer's tier serves as the tenant.
const (
	rowsSecurityFixture = `
		ALTER TABLE customers ADD UNIQUE (tier, id), ADD seen timestamptz DEFAULT '2999-01-01';
		ALTER TABLE orders ADD tier text;
		UPDATE orders o SET tier = c.tier FROM customers c WHERE c.id = customer_id;
		ALTER TABLE orders ADD FOREIGN KEY (tier, customer_id) REFERENCES customers (tier, id) ON DELETE CASCADE;
		CREATE SCHEMA auth; GRANT USAGE ON SCHEMA auth TO rows_clerk;
		CREATE SCHEMA private;
		CREATE FUNCTION auth.tenant() RETURNS text LANGUAGE sql STABLE AS $$SELECT nullif(current_setting('app.tenant'), '')$$;
		CREATE FUNCTION private.tenant() RETURNS text LANGUAGE plpgsql AS $$BEGIN RETURN current_setting('app.tenant'); END$$;
		CREATE FUNCTION auth.unmarked() RETURNS text LANGUAGE plpgsql AS $$BEGIN RETURN current_setting('app.tenant'); END$$;
		CREATE FUNCTION auth.on_shelf() RETURNS int LANGUAGE sql AS 'SELECT 62 / shelf FROM public.products WHERE id = 3';
		CREATE FUNCTION auth.may_see(id int) RETURNS bool LANGUAGE plpgsql STABLE AS 'BEGIN RETURN 9 / (id - 9) < 99; END'`
	rowsSecuritySettings = "SET app.tenant = gold; SET app.least = 2; SET app.admin = off;"
	rowsTenantIsGold     = "USING (tier = current_setting('app.tenant'))"
)

// secured is a set of policies, each spelt from its table's name on, and what statements make of them.
type secured struct {
	policies []string
	equal    []string          // to the pruned copy; each starts with the tables that it touches, and a colon
	denied   map[string]string // for the role that the policies apply to, with a part of the message or hint
}

var (
	rowsCustomerStatements = []string{
		"customers: SELECT id, name FROM customers WHERE email IN ('ann@example.com', 'ivy@example.com', 'zoë@example.com')",
		"customers: SELECT id, name, tableoid::regclass FROM customers GROUP BY id, tableoid ORDER BY name, id LIMIT 2",
		"customers: SELECT title, name FROM products p LEFT JOIN customers c ON c.id = p.id AND c.code::int > 0",
		"customers: SELECT name FROM customers WHERE id < 10 FOR UPDATE",
		"customers: UPDATE customers SET name = 'x' WHERE name <> 'Bob' RETURNING id",
		"customers: COPY customers (id, name) TO STDOUT",
		"customers: SELECT name FROM directory",
	}
	rowsOrderStatements = []string{
		"orders: SELECT sum(total) FROM orders",
		"orders: UPDATE orders SET code = 'x' WHERE id > 0",
		"orders: INSERT INTO orders (id, customer_id, tier, code) VALUES (1, 1, 'gold', 'x') ON CONFLICT (id) DO UPDATE SET code = 'y'",
		"items: SELECT sum(amount) FROM items i JOIN orders o ON o.id = i.order_id",
	}
	rowsJoinedStatements = []string{
		"orders: SELECT sum(total) FROM orders o JOIN customers c ON c.id = o.customer_id",
		"orders: SELECT c.id, total FROM customers c LEFT JOIN orders o ON o.customer_id = c.id",
		"orders: SELECT total FROM orders JOIN customers c (customer_id) USING (customer_id)",
		"orders: SELECT id, (SELECT sum(total) FROM orders WHERE customer_id = c.id) FROM customers c",
		"orders: DELETE FROM orders o USING customers c WHERE c.id = o.customer_id",
		"items: SELECT sum(amount) FROM items i, orders o, customers c WHERE o.id = i.order_id AND c.id = o.customer_id",
		"orders: INSERT INTO orders (id, customer_id, code) VALUES (50, 1, 'x')",
	}
)

const (
	hidesParent = "{customers: {row_security: trusted}}"
	mayFail     = "could fail on a hidden row"
)

var rowsSecured = []secured{
	{policies: []string{"customers " + rowsTenantIsGold}, equal: slices.Concat(rowsJoinedStatements, rowsCustomerStatements), denied: map[string]string{
		"SELECT sum(total) FROM orders":                                                         hidesParent,
		"SELECT sum(amount) FROM items i JOIN orders o ON o.id = i.order_id":                    hidesParent,
		"SELECT total FROM orders o LEFT JOIN customers c ON c.id = o.customer_id":              hidesParent,
		"SELECT total FROM orders o FULL JOIN customers c ON c.id = o.customer_id":              hidesParent,
		"SELECT total FROM orders o JOIN customers c ON c.id = o.id":                            hidesParent,
		"SELECT total FROM orders o JOIN customers c ON c.id = o.customer_id OR true":           hidesParent,
		"SELECT total, (SELECT tier FROM customers c WHERE c.id = o.customer_id) FROM orders o": hidesParent,
		"SELECT spent FROM spending":                                                            hidesParent,
		"SELECT city FROM addresses a JOIN customers c ON c.address_id = a.id":                  "who share a row",
		"SELECT name FROM first_names":                                                          "security_invoker",
	}},
	{policies: []string{"customers USING (id >= (SELECT current_setting('app.least')::int))"}, equal: rowsCustomerStatements},
	{policies: []string{"customers USING (tier = (SELECT auth.tenant()) OR current_setting('app.admin')::bool)"}, equal: rowsCustomerStatements},
	{policies: []string{"customers USING (tier IN (SELECT unnest(string_to_array(auth.tenant(), ','))))"}, equal: rowsCustomerStatements[:2]},
	{policies: []string{"customers USING (EXISTS (SELECT FROM products p WHERE p.id = customers.id AND p.id >= current_setting('app.least')::int))"}, equal: rowsCustomerStatements[:2]},

	{policies: []string{"customers USING (seen > now() - interval '30 days')"}, equal: rowsCustomerStatements[:2]},
	{policies: []string{"customers USING (tier = auth.unmarked())"}, equal: rowsCustomerStatements},

	// What the policy passes by is not tried.
	{policies: []string{"customers USING (current_setting('app.admin') = 'off' OR id = (SELECT current_setting('app.unset')::int))"}, equal: rowsCustomerStatements[:2]},
	{policies: []string{"customers USING (CASE WHEN current_setting('app.unset', true) IS NULL THEN id > 1 ELSE id = current_setting('app.unset')::int END)"}, equal: rowsCustomerStatements[:2]},
	{policies: []string{"customers USING (id = (SELECT current_setting('app.unset')::int))", "customers USING (current_setting('app.admin') = 'off')"}, equal: rowsCustomerStatements[:2]},
	{policies: []string{"customers TO rows_clerk USING (true)", "customers USING (id = current_setting('app.unset')::int)"}, equal: rowsOrderStatements},
	{policies: []string{"customers TO dpo USING (code::int > current_setting('app.unset')::int)", "customers USING (id > 1)"}, equal: rowsCustomerStatements[:2]},
	{policies: []string{"customers USING (true) WITH CHECK (code::int > current_setting('app.least')::int)"}, equal: rowsCustomerStatements},

	// A child that is visible only with its parent.
	{policies: []string{"customers " + rowsTenantIsGold, "orders " + rowsTenantIsGold}, equal: rowsOrderStatements},
	{policies: []string{"customers " + rowsTenantIsGold, "orders " + rowsTenantIsGold}, equal: []string{"customers orders: DELETE FROM customers WHERE id IN (1, 9)"}},
	{policies: []string{"customers " + rowsTenantIsGold, "orders USING (customer_id IN (SELECT id FROM customers))"}, equal: rowsOrderStatements},
	{policies: []string{"customers USING (id <> 2)", "orders USING (id > 0 AND EXISTS (SELECT 1 FROM customers c WHERE c.id = customer_id))"}, equal: rowsOrderStatements},
	{policies: []string{"customers USING (id <> 2)", "orders USING (true)", "orders AS RESTRICTIVE USING (customer_id <> 2)"}, equal: rowsOrderStatements},
	{policies: []string{"customers USING (id <> 2)", "orders USING (id <> 2)"}, denied: map[string]string{"SELECT total FROM orders": hidesParent}},
	{policies: []string{"customers USING (id <> 2)", "orders USING (customer_id <> 2)", "orders USING (id = 3)"}, denied: map[string]string{"SELECT total FROM orders": hidesParent}},
	{policies: []string{"customers USING (id <> 2)", "orders USING (EXISTS (SELECT count(*) FROM customers c WHERE c.id = customer_id))"}, denied: map[string]string{"SELECT total FROM orders": hidesParent}},

	{policies: []string{"customers USING (auth.may_see(id))"}, denied: map[string]string{"SELECT name FROM customers": mayFail}},
	{policies: []string{"customers USING (100 / (id - 9) < 99)"}, denied: map[string]string{
		"SELECT name FROM customers": mayFail, "SELECT total FROM orders o JOIN customers c ON c.id = o.customer_id": mayFail,
	}},
	{policies: []string{"customers USING (id <> auth.on_shelf())"}, denied: map[string]string{"SELECT name FROM customers": "STABLE"}},
	{policies: []string{"customers USING (id = (SELECT generate_series(1, current_setting('app.least')::int) WHERE id = 9))"}, denied: map[string]string{"SELECT name FROM customers": mayFail}},
	{policies: []string{"customers " + rowsTenantIsGold}, denied: map[string]string{"SELECT set_config('app.tenant', 'x', true), name FROM customers": "midway"}},
	{policies: []string{"customers USING (tier = private.tenant())"}, denied: map[string]string{"SELECT name FROM customers": mayFail}},
	{
		policies: []string{"customers FOR SELECT USING (id = 1)", "customers FOR UPDATE USING (true)"},
		equal:    []string{"customers: UPDATE customers SET name = 'x' WHERE id > 0"},
		denied:   map[string]string{"UPDATE customers SET name = 'x'": "policies for SELECT"},
	},
}

// The policies apply to the clerk, and not to the owner.
func TestRowsUnderRowSecurity(t *testing.T) {
	d := newRowsDifferential(t, rowsSecurityFixture)
	variants := rowsVariants()
	for i := range variants {
		variants[i].plan = rowsSecuritySettings
	}
	for _, test := range rowsSecured {
		t.Run(strings.Join(test.policies, "; "), func(t *testing.T) {
			d.alter(policiesSQL([]string{"customers", "orders"}, "", test.policies))
			for _, line := range test.equal {
				d.compareLine(t, line, variants)
			}
			clerk, owner := d.proxy.connect(t, login{user: rowsClerk, purpose: "study"}), d.proxy.connect(t, login{purpose: "study"})
			for sql, mention := range test.denied {
				wantContains(t, describe(clerk.wantDenied(sql, "unfilterable")), mention)
				owner.exec("BEGIN;" + sql + "; ROLLBACK")
			}
		})
	}

	t.Run("generated statements", func(t *testing.T) {
		var policies []string
		for _, table := range strings.Fields("members accounts devices events contacts geocodes parcels") { // no filter passes through these
			policies = append(policies, table+" USING (id <> (SELECT current_setting('app.least')::int))")
		}
		d.alter(policiesSQL([]string{"customers", "orders"}, "", policies))
		d.antiJoins = map[string]bool{}
		defer func() { d.antiJoins = nil }()
		for i := range *rowsCount / 2 {
			c := rowsGenerate(rand.New(rand.NewPCG(*rowsSeed+1, uint64(i))), rowsRelations)
			plan := rowsSecuritySettings + rowsPlans[i%len(rowsPlans)]
			d.compare(t, &c, []rowsVariant{{rowsClerk, false, i%2 == 0, plan}, {rowsClerk, true, i%2 == 1, plan}})
		}
		wantAtMost(t, 36, len(d.antiJoins), *rowsCount/2, "statements: "+antiJoin)
	})

	t.Run("a view that is expanded", func(t *testing.T) {
		statements := []string{"customers: SELECT name FROM first_names", "customers: SELECT number FROM decoded"}
		d.alter(policiesSQL([]string{"customers", "orders"}, ", FORCE ROW LEVEL SECURITY", []string{"customers " + rowsTenantIsGold}))
		for _, line := range statements {
			d.compareLine(t, line, variants)
		}
		if serverVersion >= 15 {
			d.alter("ALTER TABLE customers NO FORCE ROW LEVEL SECURITY; ALTER VIEW first_names SET (security_invoker = on)")
			d.compareLine(t, statements[0], variants)
		}
	})
}

// The server evaluates a policy for each row, under the settings of the moment.
func TestRowsCursorUnderAChangingPolicy(t *testing.T) {
	db := newRowsDatabase(t, "CLUSTER customers USING customers_pkey;"+policiesSQL([]string{"customers"}, "", []string{"customers USING (id >= current_setting('app.least')::int)"}))
	c := rowsServe(t, db, rowsPolicy(t)).connect(t, login{user: rowsClerk, purpose: "study"})
	for _, guess := range []string{"Aaa", "Aab"} {
		c.exec("BEGIN; SET LOCAL app.least = 0; DECLARE c CURSOR FOR SELECT id FROM customers WHERE id < 3 OR id = 9 AND name ^@ '" + guess + "'")
		c.wantRows("FETCH c", "1")
		c.exec("SET LOCAL statement_timeout = '1min'")
		c.wantRows("FETCH c", "2")
		c.exec("SET LOCAL app.least = x")
		c.wantError("FETCH c", "22P02")
		c.exec("ROLLBACK")
	}
}

// A part is not tried where a policy that comes earlier lets the row pass. The server has to agree on which does.
func TestRowsOrderOfPermissivePolicies(t *testing.T) {
	db := newRowsDatabase(t, `ALTER TABLE customers ENABLE ROW LEVEL SECURITY;
		CREATE POLICY "Z" ON customers USING (id = (SELECT current_setting('app.unset')::int));
		CREATE POLICY b ON customers USING (current_setting('app.unset', true) IS NULL);
		CREATE POLICY aa ON customers USING (id > (SELECT current_setting('app.unset')::int))`)
	p := rowsServe(t, db, rowsPolicy(t))
	c := p.connect(t, login{user: rowsClerk, purpose: "study"})
	c.wantRows(rowsNamesQuery, rowsStudyNames...)
	p.connect(t, login{purpose: "contractual"}).exec("ALTER POLICY aa ON customers RENAME TO c")
	db.connect(t, login{user: rowsClerk}).wantError(rowsNamesQuery, "42704")
	c.wantError("SELECT id FROM customers WHERE email = 'nobody'", "42704")
}

func (d *rowsDifferential) alter(sql string) {
	for _, s := range []*rowsSession{d.proxied[appRole], d.pruned[appRole]} {
		s.set("SET consent.purpose = contractual")
		s.must(sql)
	}
}

func (d *rowsDifferential) compareLine(t *testing.T, line string, variants []rowsVariant) {
	t.Helper()
	heading, sql, _ := strings.Cut(line, ": ")
	d.compare(t, &rowsCase{steps: []string{sql}, rowsHeading: rowsParseHeading(t, heading)}, variants)
}

func TestRowsPoliciesFollowTheRole(t *testing.T) {
	newRole(t, "rows_admins", "")
	db := newRowsDatabase(t, rowsSecurityFixture+";"+policiesSQL([]string{"customers"}, "", []string{
		"customers TO rows_admins USING (true)", "customers USING (id <> 2)",
	}))
	p := rowsServe(t, db, rowsPolicy(t))
	c := p.connect(t, login{user: rowsClerk, purpose: "study"})
	const sum = "SELECT sum(total) FROM orders"
	for _, step := range []struct{ change, outcome string }{
		{"", "unfilterable"},
		{"GRANT rows_admins TO rows_clerk", "ok"},
		{"REVOKE rows_admins FROM rows_clerk; ALTER ROLE rows_clerk NOINHERIT; GRANT rows_admins TO rows_clerk", "unfilterable"},
		{"ALTER ROLE rows_clerk BYPASSRLS", "ok"},
		{"ALTER ROLE rows_clerk NOBYPASSRLS", "unfilterable"},
	} {
		db.asSuperuser(t, step.change)
		eventually(t, step.outcome+" after "+step.change, func() bool {
			_, err := c.run(sum)
			return outcomeOf(err) == step.outcome
		})
		if step.outcome == "ok" {
			c.wantRows(sum, "375.25")
		}
	}

	// Bob's orders are then hidden with him.
	db.serve(t, trusting(rowsPolicy(t), "customers")).connect(t, login{user: rowsClerk, purpose: "study"}).wantRows(sum, "359.50")
}

// The policy hides Ivy, who has not consented and shares address 3 with Dan.
func TestRowsViaAViewOverRowSecurity(t *testing.T) {
	db := newRowsDatabase(t, `CREATE VIEW residents AS SELECT email, address_id FROM customers;
		CREATE TABLE meters AS SELECT id, code FROM addresses WHERE id IN (1, 3);`+
		policiesSQL([]string{"customers"}, "", []string{"customers USING (id <> 9)"}))
	p := rowsServe(t, db, rowsPolicy(t)+"  residents: {subject: email, columns: {email: pii}}\n"+
		"  meters: {subject: {via: id, referenced_by: residents.address_id}, columns: {code: pii}}")
	const query = "SELECT code FROM meters"
	c := p.connect(t, login{user: rowsClerk, purpose: "study"})
	c.wantRows(query, "150") // the view's owner is exempt
	p.connect(t, login{purpose: "contractual"}).exec("ALTER TABLE customers FORCE ROW LEVEL SECURITY")
	wantContains(t, describe(c.wantDenied(query, "unfilterable")), "view residents")
}
